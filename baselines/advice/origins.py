"""Where the value of a parameter comes from."""

import enum
from typing import Any, NamedTuple


class Origin(enum.StrEnum):
    """The source of a value. Only an assumed one needs the user's check."""

    GIVEN = "given"
    FITTED = "fitted"
    ASSUMED = "assumed"
    FROM_THE_FILE = "from the file"


class Entry(NamedTuple):
    """A parameter's value, its origin, and a remark that follows the origin, with its own punctuation."""

    value: Any
    origin: Origin
    remark: str = ""

    @property
    def account(self) -> str:
        """The origin in words, such as "assumed: the usual time between two readings"."""
        return f"{self.origin}{self.remark}"
