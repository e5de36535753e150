"""Refusals name the flag that helps. A program needs the keyword."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator

from baselines.advice.readings import Layout
from cbm_envs.core import checks

_KEYWORDS = [*(field.name for field in dataclasses.fields(Layout)), "new_level"]
_KEYWORD_OF_FLAG = {f"--{keyword.replace('_', '-')}": keyword for keyword in _KEYWORDS}
_SWITCHES = ("rows_as_time", "repeats")
_FLAG = re.compile(r"--[a-z][a-z-]*")


@contextlib.contextmanager
def named_beside_flags() -> Iterator[None]:
    """Add to a refusal the keyword for each flag that it names."""
    try:
        yield
    except checks.InputError as error:
        flags = [flag for flag in dict.fromkeys(_FLAG.findall(str(error))) if flag in _KEYWORD_OF_FLAG]
        if flags:
            spellings = ", and ".join(f"{flag} is {_spelling(_KEYWORD_OF_FLAG[flag])}" for flag in flags)
            error.args = (f"{error}. In Python, {spellings}",)
        raise


def _spelling(keyword: str) -> str:
    return f"{keyword}=True" if keyword in _SWITCHES else f"{keyword}=..."
