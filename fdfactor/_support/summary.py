"""A statsmodels summary whose cells stay text in HTML and LaTeX. Import it on first use."""

import html
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
from statsmodels.iolib import summary as sm_summary
from statsmodels.iolib.table import SimpleTable

_WIDTH = 78
_MOST_ROWS = 40
_LATEX = str.maketrans(
    {char: "\\" + char for char in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
)


def _cell(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


class Summary(sm_summary.Summary):
    """Facts in two columns, then tables, then notes in plain words."""

    def __init__(
        self,
        title: str,
        facts: Mapping[str, Any],
        frames: Mapping[str, pd.DataFrame] | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        super().__init__()
        self.title, self.notes = title, list(notes)
        self._pairs = [[f"{name}:", _cell(value)] for name, value in facts.items()]
        self._frames = {name: frame for name, frame in (frames or {}).items() if len(frame)}
        self.tables = self._tables(str)
        if self.notes:
            wrapped = [
                textwrap.fill(f"[{i}] {note}", _WIDTH, subsequent_indent="    ")
                for i, note in enumerate(self.notes, 1)
            ]
            self.extra_txt = "\n".join(["Notes:", *wrapped])

    def _tables(self, escape: Callable[[str], str]) -> list[SimpleTable]:
        def table(rows: Sequence[Sequence[str]], head: Any, title: str, align: str) -> SimpleTable:
            return SimpleTable(
                [[escape(cell) for cell in row] for row in rows],
                headers=head and [escape(cell) for cell in head],
                title=escape(title),
                txt_fmt={"data_aligns": align, "header_align": "r", "colsep": "   "},
                ltx_fmt={"data_aligns": align, "replacements": {}},
            )

        half = (len(self._pairs) + 1) // 2
        right = [*self._pairs[half:], ["", ""]]
        rows = [a + b for a, b in zip(self._pairs[:half], right, strict=False)]
        tables = [table(rows, None, self.title, "lrlr")]
        for title, frame in self._frames.items():
            rows = [[_cell(x) for x in row] for row in frame.head(_MOST_ROWS).itertuples()]
            if len(frame) > _MOST_ROWS:
                title = f"{title} (first {_MOST_ROWS} of {len(frame)})"
            head = [str(frame.index.name or ""), *map(str, frame.columns)]
            tables.append(table(rows, head, title, "l" + "r" * frame.shape[1]))
        return tables

    def as_text(self) -> str:
        """Return the summary as plain text."""
        parts = [table.as_text() for table in self.tables]
        return "\n\n".join([*parts, self.extra_txt] if self.notes else parts)

    def as_html(self) -> str:
        """Return the summary as HTML."""
        tables = "\n".join(table.as_html() for table in self._tables(html.escape))
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        notes = f"<p>Notes:</p><ol>{notes}</ol>" if notes else ""
        return f'<div class="tex2jax_ignore mathjax_ignore">{tables}{notes}</div>'

    def as_latex(self) -> str:
        """Return the summary as LaTeX, for the booktabs package."""
        parts = [
            f"\\begin{{center}}\n\\textbf{{{table.title}}}\n\n"
            f"{table.as_latex_tabular(center=False)}\n\\end{{center}}"
            for table in self._tables(lambda text: text.translate(_LATEX))
        ]
        if self.notes:
            items = "\n".join(f"\\item {note.translate(_LATEX)}" for note in self.notes)
            parts.append(f"Notes:\n\\begin{{enumerate}}\n{items}\n\\end{{enumerate}}")
        return "\n".join(parts)

    def __repr__(self) -> str:
        return self.as_text()
