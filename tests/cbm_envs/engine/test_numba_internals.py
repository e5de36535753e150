"""These fail if numba changes an undocumented member that the kernels rest on."""

import numba
import numpy as np
import pytest

from cbm_envs.engine import compiled, numba_internals

pytestmark = pytest.mark.skipif(compiled.INTERPRETED, reason="nothing is compiled")


def test_the_option_turns_reference_counting_off():
    def allocate():
        return np.zeros(3).sum()

    assert numba.njit(allocate)() == 0
    with pytest.raises(Exception, match=r"NRT required but not enabled|Only accept returning of array"):
        numba.njit(**numba_internals.NO_REFERENCE_COUNTING)(allocate)()


@pytest.mark.parametrize(("options", "has_wrapper"), [({}, True), (numba_internals.NO_C_WRAPPER, False)])
def test_the_option_leaves_out_the_wrapper_for_c(options, has_wrapper):
    double = numba.njit(**options)(lambda x: 2 * x)
    assert double(3) == 6
    assert ("@cfunc." in double.inspect_llvm(double.signatures[0])) == has_wrapper


def test_an_entry_point_is_machine_code_that_can_be_called():
    function = numba.njit(lambda row, factor: row[1] * factor)
    entry_point = numba_internals.entry_point(function, np.zeros(2), 1.0)
    assert not numba.extending.is_jitted(entry_point)
    assert entry_point(np.array([1.0, 3.0]), 2.0) == 6


def test_a_column_is_a_view_like_numpys_slice():
    column = numba_internals.column_reader(parts=3, width=4)

    @numba.njit(**numba_internals.NO_REFERENCE_COUNTING)
    def negate_column(array, part, i):
        view = column(array, part, i)
        for j in range(len(view)):
            view[j] = -view[j]

    array = np.arange(5.0 * 3 * 4).reshape(5, 3, 4)
    expected = array.copy()
    expected[:, 2, 1] *= -1
    negate_column(array, 2, 1)
    assert np.array_equal(array, expected)
