"""Lists of rows and of names, for messages."""

from collections.abc import Iterable


def listed(words: Iterable[str], most: int = 8) -> str:
    """Join the first few words, and count the others."""
    words = list(words)
    text = ", ".join(words[:most])
    if len(words) > most:
        text += f" and {len(words) - most:,} more"
    return text


def in_rows(numbers: Iterable[int], most: int = 12) -> str:
    """Name some rows of a file, as in "rows 3, 8"."""
    distinct = sorted(set(numbers))
    noun = "rows" if len(distinct) > 1 else "row"
    return f"{noun} {listed(map(str, distinct), most)}"
