"""A table as plain text, Markdown or LaTeX. In each of them a user's names stay text."""

import re
from collections.abc import Sequence

from baselines.tables import Table

_LATEX_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after the end of a line, LaTeX would read a bracket or a star as an argument
    "*": "{*}",
}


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


def _latex_text(text: str) -> str:
    return _on_one_line(text).translate(str.maketrans(_LATEX_ESCAPES))


def latex_table(table: Table) -> str:
    """Write a table as a LaTeX float, which needs the packages booktabs and adjustbox."""

    def line(cells: Sequence[str]) -> str:
        return f"    {' & '.join(map(_latex_text, cells))} \\\\"

    alignment = "l" + "r" * (len(table.header) - 1)
    lines = [
        r"\begin{table}[ht]",
        r"  \centering",
        rf"  \caption{{{_latex_text(table.title)}}}",
        r"  \begin{adjustbox}{max width=\linewidth}",
        rf"  \begin{{tabular}}{{{alignment}}}",
        r"    \toprule",
        line(table.header),
        r"    \midrule",
        *map(line, table.rows),
        r"    \bottomrule",
        r"  \end{tabular}",
        r"  \end{adjustbox}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
