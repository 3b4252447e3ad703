"""From the bytes of a file to a table of trimmed strings."""

import codecs
import csv
import io
import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from .._support.checks import within_limit
from .doubts import Doubt, remark

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NAME_IT = "name the encoding that it has"
_BLANKS = " \t\u00a0\u2007\u2009\u202f\u200b\ufeff\u3000\x1a"


def decode(content: str | bytes, encoding: str | None) -> str:
    """Return the text of a file."""
    if isinstance(content, str):
        return content
    known = encoding or next(
        (name for mark, name in _MARKS.items() if content.startswith(mark)), None
    )
    if known is None and content[:2000].count(0) > len(content[:2000]) / 4:
        known = (
            "utf-16-le" if content[1:2000:2].count(0) > content[:2000:2].count(0) else "utf-16-be"
        )
    try:
        return content.decode(known or "utf-8")
    except (UnicodeError, LookupError) as error:
        if known:
            raise Doubt(f"The file is not {known} text ({error})", _NAME_IT) from None
    text = content.decode("cp1252", errors="replace")
    word = re.findall(r"\w*[^\x00-\x7f]+\w*", text)[0]
    if "\ufffd" in text or not content.decode(errors="ignore").isascii():  # or partly UTF-8
        reason = f"The file is neither UTF-8 nor Windows-1252 (near {word!r})"
        raise Doubt(reason, _NAME_IT, {"encoding": "latin-1"})
    remark(
        f"The file is not UTF-8, so it was read as Windows-1252, which gives {word!r}; if that is "
        "wrong, set encoding=."
    )
    return text


def _widths(text: str, sep: str) -> list[int]:
    return [
        len(row)
        for row in csv.reader(io.StringIO(text), delimiter=sep, skipinitialspace=True, strict=False)
    ]


def _separator(lines: list[str]) -> str:
    """Return the first candidate that splits most lines; commas come late, as decimals use them."""
    sample = [re.sub(r'"[^"]*"', "", line) for line in lines if line.strip()]
    sample = sample[len(sample) // 3 :][:200]  # past any titles
    for sep in ";\t|, ":
        split = [sep in (line.strip() if sep == " " else line) for line in sample]
        padding = sep == "\t" and any(re.search(r",\t|\t,", line) for line in sample)
        if sum(split) > len(sample) / 2 and not padding:
            return sep
    marks = Counter(re.findall(r"[^\w.+-]", "".join(lines[-200:]))).most_common(3)
    raise Doubt(
        "The file has no columns that can be told apart",
        "check the file",
        *({"sep": mark} for mark, _ in marks),
    )


def tabulate(
    text: str, sep: str | None, skiprows: int, skipfooter: int
) -> tuple[pd.DataFrame, pd.Series, str]:
    """Return the cells, the number of fields in each row, and the separator.

    Rows and columns are numbered from 1, as a spreadsheet shows them. Empty ones are left out.
    """
    lines = re.split(r"\r*\n|\r", text.lstrip("\ufeff"))
    while len(lines) > 1 and not lines[-1].strip():
        lines.pop()
    lines = lines[: max(len(lines) - skipfooter, 0)] or [""]
    lines[:skiprows] = [""] * min(skiprows, len(lines))
    if hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):  # Excel's own marker
        sep, lines[0] = sep or hint[1], ""
    if not any(line.strip() for line in lines) or "\0" in text:
        raise ValueError("The file is empty or is not text; check the path and the lines skipped.")
    sep = sep or _separator(lines)
    if len(sep) != 1:
        raise ValueError(
            f"sep={sep!r} is not one character; give one, such as ';', or ' ' for runs of spaces."
        )
    text = "\n".join(line.strip(" ") for line in lines)
    try:
        widths = _widths(text, sep)
        within_limit("The table", "split the file", len(widths), max(widths))
        options: dict[str, Any] = {
            "dtype": object,
            "na_filter": False,
            "skip_blank_lines": False,
            "skipinitialspace": True,
        }
        cells = pd.read_csv(
            io.StringIO(text), sep=sep, header=None, names=range(1, max(widths) + 1), **options
        )
    except (csv.Error, pd.errors.ParserError) as error:
        raise ValueError(
            f"The file cannot be split into cells ({error}); look for a quotation mark that is "
            "not closed."
        ) from None
    trimmed = [cell.strip(_BLANKS) for cell in cells.fillna("").to_numpy().ravel()]
    values = np.array(trimmed, dtype=object).reshape(cells.shape)
    cells = pd.DataFrame(values, np.arange(1, len(cells) + 1), cells.columns, dtype=object)
    filled = values != ""
    return (
        cells.loc[filled.any(axis=1), filled.any(axis=0)],
        pd.Series(widths, np.arange(1, len(widths) + 1)),
        sep,
    )
