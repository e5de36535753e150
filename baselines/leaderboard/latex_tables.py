"""A table as LaTeX that pdflatex compiles, whatever a user's names hold."""

import re
import string
import unicodedata
from collections.abc import Sequence

from baselines.tables import Table

Column = Sequence[str]  # its heading, and then its cells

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
_WIDEST_BLOCK = 100  # further columns go into another block below
_EM_PER_CHARACTER = 0.5
_SPARE_EM = 1.2  # for a word of wide characters


def _character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character in _UNCHANGED:
        return character
    return f"(U+{ord(character):04X})"  # LaTeX's usual fonts lack it, and it would stop the compiler


def _text(text: str) -> str:
    on_one_line = " ".join(unicodedata.normalize("NFC", text).split())
    return "".join(map(_character, on_one_line))


def _width(column: Column) -> int:
    """Return the characters in a column's lines. Its heading may be broken at every space."""
    _, *body = column
    longest_word = max((len(word) for cell in column for word in cell.split()), default=0)
    longest_cell = max(map(len, body), default=0)
    return max(longest_word, min(longest_cell, _LONGEST_LINE))


def _cell(text: str, width: int, alignment: str) -> str:
    if len(text) <= width:
        return _text(text)
    width_in_em = _EM_PER_CHARACTER * width + _SPARE_EM
    return rf"\parbox[t]{{{width_in_em:.1f}em}}{{{alignment} {_text(text)}\strut}}"


def _blocks(columns: Sequence[Column]) -> list[list[Column]]:
    """Share the columns out among blocks that fit on a page. Each block begins with the first column."""
    first, *others = columns
    blocks = [[first]]
    for column in others:
        is_full = sum(map(_width, [*blocks[-1], column])) > _WIDEST_BLOCK
        if is_full and len(blocks[-1]) > 1:
            blocks.append([first])
        blocks[-1].append(column)
    return blocks


def _tabular(columns: Sequence[Column]) -> list[str]:
    widths = [_width(column) for column in columns]
    alignments = [r"\raggedright", *[r"\raggedleft"] * (len(columns) - 1)]
    lines = []
    for cells in zip(*columns, strict=True):
        joined = " & ".join(map(_cell, cells, widths, alignments))
        lines.append(rf"    {joined} \\")
    header, *body = lines
    return [
        r"  \begin{adjustbox}{max width=\linewidth}",
        rf"  \begin{{tabular}}{{l{'r' * (len(columns) - 1)}}}",
        r"    \toprule",
        header,
        r"    \midrule",
        *body,
        r"    \bottomrule",
        r"  \end{tabular}",
        r"  \end{adjustbox}\par\medskip",
    ]


def latex_table(table: Table) -> str:
    """Write a table as a float, which needs the packages booktabs and adjustbox. Its label is made from its title."""
    label = "-".join(re.findall("[a-z0-9]+", table.title.lower()))
    lines = [
        r"\begin{table}[ht]",
        r"  \centering\small\setlength{\tabcolsep}{4pt}",
        rf"  \caption{{{_text(table.title)}}}",
        rf"  \label{{tab:{label}}}",
    ]
    for block in _blocks(list(zip(table.header, *table.rows, strict=True))):
        lines += _tabular(block)
    lines.append(r"\end{table}")
    return "\n".join(lines) + "\n"
