"""A table as plain text or Markdown. In both a user's names stay text."""

import re
from collections.abc import Sequence

from baselines.tables import Table


def _on_one_line(cell: str) -> str:
    return " ".join(cell.split())


def plain_table(table: Table) -> str:
    """Write a table with its title, in columns of spaces."""
    lines = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]

    def aligned(cells: Sequence[str]) -> str:
        padded = [cells[0].ljust(widths[0])]
        padded += [cell.rjust(width) for cell, width in zip(cells[1:], widths[1:], strict=True)]
        return "  ".join(padded).rstrip()

    rule = ["-" * width for width in widths]
    return "\n".join([table.title, aligned(table.header), aligned(rule), *map(aligned, table.rows)]) + "\n"


def markdown_text(text: str) -> str:
    """Escape what Markdown would read as markup."""
    return re.sub(r"([\\`*_\[\]<>|&])", r"\\\1", _on_one_line(text))


def markdown_table(table: Table) -> str:
    """Write a table in Markdown, without its title."""
    lines = [table.header, ["---"] * len(table.header), *table.rows]
    return "".join(f"| {' | '.join(map(markdown_text, cells))} |\n" for cells in lines)
