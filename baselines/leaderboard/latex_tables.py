"""A table as LaTeX that pdflatex compiles, whatever a user's names hold."""

import re
import string
import unicodedata
from collections.abc import Sequence

from baselines.tables import Table

_GREEK_LETTERS = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"


def _greek_command(letter: str) -> str:
    """LaTeX names the letters as Unicode does, apart from the spelling of one."""
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    if letter.isupper():
        return f"$\\{name.title()}$"
    return f"$\\{name.lower()}$"


_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{letter: _greek_command(letter) for letter in _GREEK_LETTERS},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after the end of a line, LaTeX would read a bracket or a star as an argument
    "*": "{*}",
}
_UNCHANGED = set(string.printable + "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿ")

# A longer cell is broken into lines, so that the whole table need not shrink.
_LONGEST_LINE = 24
_EM_PER_CHARACTER = 0.55


def _character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character in _UNCHANGED:
        return character
    return f"(U+{ord(character):04X})"  # LaTeX's usual fonts lack it, and it would stop the compiler


def _text(text: str) -> str:
    on_one_line = " ".join(unicodedata.normalize("NFC", text).split())
    return "".join(map(_character, on_one_line))


def _width(column: Sequence[str]) -> int:
    """Return the characters in a column's lines. Its heading may be broken at every space."""
    _, *body = column
    longest_word = max((len(word) for cell in column for word in cell.split()), default=0)
    longest_cell = max(map(len, body), default=0)
    return max(longest_word, min(longest_cell, _LONGEST_LINE))


def _cell(text: str, width: int, alignment: str) -> str:
    if len(text) <= width:
        return _text(text)
    return rf"\parbox[t]{{{_EM_PER_CHARACTER * width:.1f}em}}{{{alignment} {_text(text)}\strut}}"


def latex_table(table: Table) -> str:
    """Write a table as a float, which needs the packages booktabs and adjustbox. Its label is made from its title."""
    widths = [_width(column) for column in zip(table.header, *table.rows, strict=True)]
    alignments = [r"\raggedright", *[r"\raggedleft"] * (len(widths) - 1)]

    def line(cells: Sequence[str]) -> str:
        return f"    {' & '.join(map(_cell, cells, widths, alignments))} \\\\"

    label = "-".join(re.findall("[a-z0-9]+", table.title.lower()))
    lines = [
        r"\begin{table}[ht]",
        r"  \centering\small\setlength{\tabcolsep}{4pt}",
        rf"  \caption{{{_text(table.title)}}}",
        rf"  \label{{tab:{label}}}",
        r"  \begin{adjustbox}{max width=\linewidth}",
        rf"  \begin{{tabular}}{{l{'r' * (len(widths) - 1)}}}",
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
