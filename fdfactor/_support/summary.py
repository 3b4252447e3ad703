"""A statsmodels summary whose cells stay whole in every format. Import it on first use."""

import csv
import html
import io
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd
from statsmodels.iolib import summary as sm_summary
from statsmodels.iolib.table import SimpleTable

from .checks import cell_text

_WIDTH = 78
_MOST_ROWS = 40
_LATEX = str.maketrans(
    {char: "\\" + char for char in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
)
_GREEK_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"


def _letter(match: re.Match[str]) -> str:
    """Return a character as pdflatex can set it, or else its code."""
    name = unicodedata.name(char := match[0], "").replace("LAMDA", "LAMBDA").split()
    if name[:3] == ["GREEK", "SMALL", "LETTER"] and len(name) == 4 and name[3] != "OMICRON":
        return f"$\\{name[3].lower()}$"
    if name[:1] == ["GREEK"] and name[-1].title() in _GREEK_CAPITALS.split():
        return f"$\\{name[-1].title()}$"
    latin = unicodedata.normalize("NFD", char)[0].isascii() and ord(char) < 0x180
    known = (latin and "OGONEK" not in name) or char in "°±²³µ×ßæÆøØłŁ–—"
    return char if known else {"−": "$-$"}.get(char, f"U+{ord(char):04X}")


def _latex(text: str) -> str:
    escaped = re.sub(r"(?<![\w-])-(?=\d)", "$-$", text.translate(_LATEX))
    return re.sub(r"[^\x00-\x7f]", _letter, escaped).replace(r"\textasciicircum{}2", "$^2$")


class _Table(NamedTuple):
    title: str
    head: list[str]
    rows: list[list[str]]
    align: str

    @classmethod
    def of(cls, title: str, frame: pd.DataFrame) -> "_Table":
        rows = [list(map(cell_text, row)) for row in frame.head(_MOST_ROWS).itertuples()]
        title += f" (first {_MOST_ROWS} of {len(frame)})" * (len(frame) > _MOST_ROWS)
        head = [str(frame.index.name or ""), *map(str, frame.columns)]
        return cls(title, head, rows, "l" + "r" * frame.shape[1])

    def simple(self, escape: Any = str) -> SimpleTable:
        rows = [list(map(escape, row)) for row in self.rows]
        head, title = list(map(escape, self.head)) or None, escape(self.title)
        style = {"data_aligns": self.align, "header_align": "r", "colsep": "   "}
        return SimpleTable(rows, headers=head, title=title, txt_fmt=style)

    def latex(self) -> str:
        head, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in [self.head, *self.rows])
        lines = [r"\begin{center}", rf"\textbf{{{_latex(self.title)}}}\par\nopagebreak\smallskip"]
        lines += [rf"\begin{{tabular}}{{{self.align}}}", r"\toprule"]
        lines += [head, r"\midrule"] if self.head else []
        return "\n".join([*lines, *rows, r"\bottomrule", r"\end{tabular}", r"\end{center}"])


class Summary(sm_summary.Summary):
    """Facts, then tables, then notes in plain words. ``frames`` holds the tables by title."""

    def __init__(
        self,
        title: str,
        facts: Mapping[str, Any],
        frames: Mapping[str, pd.DataFrame],
        notes: Iterable[str],
    ) -> None:
        super().__init__()
        self.title, self.notes = title, list(notes)
        figures = {name: value for name, value in facts.items() if isinstance(value, Real)}
        self.frames = {title: pd.Series(figures, dtype=float).to_frame("value"), **frames}
        pairs = [[f"{name}:", cell_text(value)] for name, value in facts.items()]
        half = (len(pairs) + 1) // 2
        rows = [a + b for a, b in zip(pairs[:half], [*pairs[half:], ["", ""]], strict=False)]
        self._pairs, self._facts = _Table(title, [], pairs, "lr"), _Table(title, [], rows, "lrlr")
        self._tables = [_Table.of(*own) for own in frames.items() if len(own[1])]
        self.tables = [table.simple() for table in [self._facts, *self._tables]]
        if self.notes:
            numbered = (f"[{i}] {note}" for i, note in enumerate(self.notes, 1))
            wrapped = [textwrap.fill(note, _WIDTH, subsequent_indent="    ") for note in numbered]
            self.extra_txt = "\n".join(["Notes:", *wrapped])

    def as_text(self) -> str:
        """Return the summary as plain text."""
        parts = [table.as_text() for table in self.tables]
        return "\n\n".join([*parts, self.extra_txt] if self.notes else parts)

    def as_html(self) -> str:
        """Return the summary as HTML."""
        each = [self._facts, *self._tables]
        tables = "\n".join(own.simple(html.escape).as_html() for own in each)
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        notes = f"<p>Notes:</p><ol>{notes}</ol>" if notes else ""
        return f'<div class="tex2jax_ignore mathjax_ignore">{tables}{notes}</div>'

    def as_latex(self) -> str:
        """Return the summary as LaTeX, for the booktabs package."""
        parts = [table.latex() for table in [self._pairs, *self._tables]]
        if self.notes:
            items = "\n".join(f"\\item {_latex(note)}" for note in self.notes)
            parts.append(f"Notes:\n\\begin{{enumerate}}\n{items}\n\\end{{enumerate}}")
        return "\n".join(parts)

    def as_csv(self) -> str:
        """Return the facts, the tables with all their rows and digits, and the notes, as CSV."""
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerows([[self.title], *self._pairs.rows])
        for title, frame in list(self.frames.items())[1:]:
            writer.writerows([[], [title]])
            frame.to_csv(text, lineterminator="\n")
        writer.writerows([[], ["Notes"], *zip(self.notes)] if self.notes else [])
        return text.getvalue()

    def __repr__(self) -> str:
        return self.as_text()
