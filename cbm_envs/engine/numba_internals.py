"""All use of numba's undocumented members. Each has a test that fails if numba changes it."""

from typing import Any

import numba
from numba.extending import intrinsic

# A compiler option. Code that is compiled with it counts no references to arrays, and so cannot allocate any.
NO_REFERENCE_COUNTING = {"_nrt": False}
# Another. It leaves out the copy of a function that C code could call, which takes a tenth of the time to compile.
NO_C_WRAPPER = {"no_cfunc_wrapper": True}


def entry_point(function: Any, *arguments: Any) -> Any:
    """Compile a numba function for arguments of these types, and return the machine code as a callable.

    A call to it skips numba's look-up of the types, so it must be given arguments of exactly these types.
    """
    types = tuple(numba.typeof(argument) for argument in arguments)
    return function.compile(types)


def column_reader(parts: int, width: int) -> Any:
    """Return a function for compiled code that does `array[:, part, i]`, for arrays of the shape (any, parts, width).

    An ordinary slice reads its stride from the array. Here the stride is a constant, by which the compiler can tell
    that the columns of different `i` do not overlap, and so may work on several at once. The array must be a
    contiguous one of float64.
    """
    row_stride = 8 * parts * width  # in bytes

    @intrinsic
    def read_column(typing_context: Any, array_type: Any, part_type: Any, index_type: Any) -> Any:
        column_type = array_type.copy(ndim=1, layout="A")

        def generate_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            array_value, part, i = arguments
            array = context.make_array(array_type)(context, builder, array_value)
            integer = array.nitems.type
            offset = builder.add(builder.mul(part, integer(width)), i)
            column = context.make_array(column_type)(context, builder)
            context.populate_array(
                column,
                data=builder.gep(array.data, [offset]),
                shape=[builder.extract_value(array.shape, 0)],
                strides=[integer(row_stride)],
                itemsize=array.itemsize,
                meminfo=None,
            )
            return column._getvalue()

        return column_type(array_type, numba.intp, numba.intp), generate_code

    return read_column
