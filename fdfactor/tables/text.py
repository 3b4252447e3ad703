"""From the bytes of a file to a table of trimmed strings."""

import codecs
import re
from collections import Counter

import pandas as pd

from .doubts import Doubt, remark
from .fields import split
from .grid import Grid

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NAME_IT = "name the encoding that it has"
_SAMPLE = 1_000_000  # characters that show the separator


def decode(content: str | bytes, encoding: str | None) -> str:
    """Return the text of a file."""
    if isinstance(content, str):
        return content
    marked = (name for mark, name in _MARKS.items() if content.startswith(mark))
    known = encoding or next(marked, None)
    if known is None and content[:2000].count(0) > len(content[:2000]) / 4:
        little = content[1:2000:2].count(0) > content[:2000:2].count(0)
        known = "utf-16-le" if little else "utf-16-be"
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


def _separator(text: str) -> str:
    """Return the first candidate that splits most lines; commas come late, as decimals use them."""
    lines = [line for line in text[:_SAMPLE].split("\n") if line.strip()]
    sample = [re.sub(r'"[^"]*"', "", line) for line in lines[len(lines) // 3 :][:200]]  # no titles
    for sep in ";\t|, ":
        parted = [sep in (line.strip() if sep == " " else line) for line in sample]
        padding = sep == "\t" and any(re.search(r",\t|\t,", line) for line in sample)
        if sum(parted) > len(sample) / 2 and not padding:
            return sep
    marks = Counter(re.findall(r"[^\w.+-]", "".join(lines[-200:]))).most_common(3)
    reason = "The file has no columns that can be told apart"
    raise Doubt(reason, "check the file", *({"sep": mark} for mark, _ in marks))


def _end(text: str) -> int:
    """Return where the blanks at the end start, without the copy that rstrip makes."""
    return next((k + 1 for k in reversed(range(len(text))) if not text[k].isspace()), 0)


def _lines(text: str, skiprows: int, skipfooter: int) -> str:
    """Return the text with plain line ends and no footer, and with the skipped lines left empty."""
    while "\r" in text:
        shorter = text.replace("\r\n", "\n")
        text = shorter if len(shorter) < len(text) else text.replace("\r", "\n")
    if skipfooter:
        text, *footer = text[: _end(text)].rsplit("\n", skipfooter)
        text = text + "\n" if len(footer) == skipfooter else ""
    *top, rest = text.split("\n", skiprows)
    return "\n" * skiprows + rest if len(top) == skiprows else ""


def tabulate(
    text: str, sep: str | None, skiprows: int, skipfooter: int
) -> tuple[Grid, pd.Series, str]:
    """Return the cells that hold something, the number of fields in each row, and the separator."""
    text = text.lstrip("\ufeff")
    if "\0" not in text:
        text = _lines(text, skiprows, skipfooter)
    if hint := re.match(r'"?sep=(.)"?[^\S\n]*$', text, re.M):  # Excel's own marker
        sep, text = sep or hint[1], text[hint.end() :]
    if not _end(text) or "\0" in text:
        raise ValueError("The file is empty or is not text; check the path and the lines skipped.")
    sep = sep or _separator(text.lstrip("\n"))
    if len(sep) != 1:
        raise ValueError(
            f"sep={sep!r} is not one character; give one, such as ';', or ' ' for runs of spaces."
        )
    cells, widths = split(text, sep)
    if not skipfooter:  # which counts from the last line that holds something
        widths = widths[: len(widths) - text.count("\n", _end(text), len(text) - 1)]
    return cells.trimmed(), pd.Series(widths, cells.rows[: len(widths)]), sep
