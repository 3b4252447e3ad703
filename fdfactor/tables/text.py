"""read_csv, and a file, which may be compressed or no text at all, as a table of strings."""

from __future__ import annotations

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import repeat
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Column, Label, Layout, Points
from .._support.arrays import Array
from .._support.checks import listing, within_limit
from .._support.progress import watched
from .advice import read_or_advise
from .doubts import Doubt, Options, remark
from .grid import BLANKS, Grid
from .header import Sheet

_UNPACK: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d1AY": bz2.decompress,
    rb"\xfd7zXZ": lzma.decompress,
}
_WORKBOOK = "a workbook", "read_excel(path)"
_OPEN_NETCDF = "xarray.open_dataset(path), or with fdfactor.load(path) if save wrote it"
# How each kind starts, what it is, and the call that reads it.
_KINDS = {
    rb"PAR1\x15": ("a Parquet file", "from_wide(pandas.read_parquet(path))"),
    rb"ARROW1|FEA1": ("an Arrow or Feather file", "from_wide(pandas.read_feather(path))"),
    rb"\xd0\xcf\x11\xe0": _WORKBOOK,
    rb"RD[XAB]\d\n": ("an R workspace", "rdata.read_rda(path), and from_wide on a table in it"),
    rb"X\n\0\0": ("an R object (RDS)", "from_wide(rdata.read_rds(path))"),
    rb"CDF[\x01\x02\x05]|\x89HDF": ("a NetCDF or HDF5 file", _OPEN_NETCDF),
    rb"\x93NUMPY": ("a NumPy array", "numpy.load(path)"),
    rb"MATLAB \d": ("a MATLAB file", "scipy.io.loadmat(path)"),
    rb"SQLite format 3": ("an SQLite database", "from_wide(pandas.read_sql(query, connection))"),
    rb"<stata_dta>": ("a Stata file", "from_wide(pandas.read_stata(path))"),
    rb"HEADER RECORD\*{7}": ("a SAS transport file", "from_wide(pandas.read_sas(path))"),
    rb"\$FL[23]@": ("an SPSS file", "from_wide(pandas.read_spss(path))"),
    rb"\x28\xb5\x2f\xfd": ("compressed with Zstandard", "from_wide(pandas.read_csv(path))"),
}

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NAME_IT = "name the encoding that it has"
_SAMPLE = 1_000_000  # characters that show the separator


def _no_text(kind: str, call: str) -> ValueError:
    return ValueError(f"The file is {kind}, not text; read it with {call}.")


def _only(members: list[str], call: str) -> str:
    """Return the one file of an archive, apart from those that a Mac adds."""
    own = [name for name in members if not re.search(r"(^|/)(\.[^/]|__MACOSX)|/$", name)]
    if len(own) != 1:
        raise ValueError(
            f"The file is an archive of {len(own)} files, {listing(own)}; read one with "
            f"read_csv({call}(name))."
        )
    return own[0]


def _unpacked(content: bytes) -> bytes:
    for start, unpack in _UNPACK.items():
        if re.match(start, content):
            content = unpack(content)
    if content.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                raise _no_text(*_WORKBOOK)
            return archive.read(_only(archive.namelist(), "zipfile.ZipFile(path).open"))
    if content[257:263] in (b"ustar\0", b"ustar ") and b"\0" in content[:100]:
        with tarfile.open(fileobj=io.BytesIO(content)) as tar:
            files = [member.name for member in tar if member.isfile()]
            member = tar.extractfile(_only(files, "tarfile.open(path).extractfile"))
            return member.read() if member else b""
    return content


def content_of(source: Any) -> str | bytes:
    """Return what a path or an open file holds."""
    if hasattr(source, "columns"):
        raise TypeError(f"path is a {type(source).__name__}; give it to from_wide or from_long.")
    return source.read() if hasattr(source, "read") else Path(source).expanduser().read_bytes()


def _text_in(content: str | bytes) -> str | bytes:
    if isinstance(content, str):
        return content
    try:
        content = _unpacked(content)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError):
        raise ValueError(
            "The file is a workbook or an archive that is cut short or damaged; fetch it again."
        ) from None
    for start, kind in _KINDS.items():
        if re.match(start, content):
            raise _no_text(*kind)
    return content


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
    # A mark within labels is not in the header, while the separator is in every line alike.
    top = [re.sub(r'"[^"]*"', "", line) for line in lines[:200]]
    steady = any(len({line.count(s) for line in top}) == 1 and s in top[0] for s in ";\t|,")
    for sep in ";\t|, ":
        if steady and sep not in top[0]:
            continue
        parted = [sep in (line.strip() if sep == " " else line) for line in sample]
        padding = sep == "\t" and any(re.search(r",\t|\t,", line) for line in sample)
        if sum(parted) > len(sample) / 2 and not padding:
            return sep
    marks = Counter(re.findall(r"[^\w.+-]", "".join(lines[-200:]))).most_common(3)
    reason = "The file has no columns that can be told apart"
    raise Doubt(reason, "check the file", *({"sep": mark} for mark, _ in marks))


def _lines(text: str, skiprows: int, skipfooter: int) -> str:
    """Return the text with plain line ends and no footer, and with the skipped lines left empty."""
    while "\r" in text:
        shorter = text.replace("\r\n", "\n")
        text = shorter if len(shorter) < len(text) else text.replace("\r", "\n")
    if skipfooter:
        text, *footer = text.rstrip().rsplit("\n", skipfooter)
        text = text + "\n" if len(footer) == skipfooter else ""
    *top, rest = text.split("\n", skiprows)
    return "\n" * skiprows + rest if len(top) == skiprows else ""


def _unquoted(text: str, sep: str) -> list[str]:
    """Return the rows, with a NUL between their cells. A run of spaces is one separator."""
    if sep == "\n":  # whole lines
        return text.split(sep)
    if sep != " " and '"' not in text:
        return text.replace(sep, "\0").split("\n")
    lines = [f"{line.rstrip(' ') if sep == ' ' else line}\n" for line in text.split("\n")]
    reader, rows = csv.reader([*lines, "."], delimiter=sep, skipinitialspace=True), list[str]()
    with suppress(csv.Error):  # an open quote takes in that last line, or makes too long a cell
        rows.extend(map("\0".join, reader))
    if (early := reader.line_num <= len(lines)) or rows[-1:] != ["."]:
        raise ValueError(f"A quotation mark in row {len(rows) + early} is not closed; close it.")
    return rows[:-1]


def split(text: str, sep: str) -> tuple[Grid, Array]:
    """Return the trimmed cells, and how many each row has."""
    rows = _unquoted(text.removesuffix("\n"), sep)
    widths = np.fromiter(map(str.count, rows, repeat("\0")), int, len(rows)) + 1
    within_limit("The table", "split the file", len(rows), width := int(widths.max()))
    for k in np.flatnonzero(widths < width):
        rows[k] += "\0" * (width - widths[k])
    joined = "\0".join(rows)
    blanks = "".join(blank for blank in BLANKS if blank in joined)
    if blanks and re.search(rf"[{blanks}](?:(?![^\0])|(?<![^\0].))", joined):  # at a cell's end
        joined = "\0".join([cell.strip(blanks) for cell in joined.split("\0")])
    return Grid.split(joined, range(1, len(rows) + 1), range(1, width + 1)), widths


def tabulate(text: str, sep: str | None, skiprows: int, skipfooter: int) -> Sheet:
    """Return the cells of a text."""
    text = text.lstrip("\ufeff")
    if "\0" not in text:
        text = _lines(text, skiprows, skipfooter)
    if hint := re.match(r'"?sep=(.)"?[^\S\n]*$', text, re.M):  # Excel's own marker
        sep, text = sep or hint[1], text[hint.end() :]
    if not (end := len(text.rstrip())) or "\0" in text:
        raise ValueError("The file is empty or is not text; check the path and the lines skipped.")
    sep = sep or _separator(text.lstrip("\n"))
    if len(sep) != 1:
        raise ValueError(
            f"sep={sep!r} is not one character; give one, such as ';', or ' ' for runs of spaces."
        )
    cells, widths = split(text, sep)
    if not skipfooter:  # which counts from the last line that holds something
        widths = widths[: len(widths) - text.count("\n", end, len(text) - 1)]
    like_r = sep in " \t" or '"' in text[:1000]
    return Sheet(cells.trimmed(), pd.Series(widths, cells.rows[: len(widths)]), sep, None, like_r)


@watched
def read_csv(
    path: str | PathLike[str] | IO[Any],
    *,
    layout: Layout = None,
    curve: Label = None,
    arg: Column | None = None,
    value: Column | None = None,
    names: Sequence[Any] | None = None,
    argvals: Points | None = None,
    usecols: Iterable[Column] | Callable[[str], bool] | None = None,
    drop: Iterable[Column] | Column = (),
    units: bool | None = None,
    header: bool | None = None,
    skiprows: int | Iterable[int] = 0,
    skipfooter: int = 0,
    fill: bool = False,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    na_values: Iterable[Any] | str | float = (),
) -> xr.DataArray:
    """Read curves from a delimited text file, wide or long.

    What the file shows is detected: its encoding, separator, decimal mark, titles, empty rows and
    columns, row numbers, units, missing values and dates, and which way the curves run. Where it
    could be read in two ways, the error shows the first rows and lists options that it has tried.

    Parameters
    ----------
    path : path or open file
        It may be compressed with gzip, bzip2, xz or zip.
    layout : {"columns", "rows", "long"}, optional
        A curve in each column, a curve in each row, or a reading in each row.
    curve, arg, value : str or int, optional
        A long table's columns, by name or by position from 0. `arg` alone picks the argument's
        column where curves are in columns, and `curve` the labels' with ``layout="rows"``.
        In a long table, `curve` may be a list of columns that label the curves together.
    names : sequence, optional
        Labels for the curves of a wide table, in place of the file's.
    argvals : sequence, optional
        The argument's values for a wide table, in place of the file's.
    usecols, drop : sequence of str or int, optional
        The columns to keep, or to leave out. `usecols` may be a function of a column's name.
    units : bool, optional
        Whether the row under the header holds units.
    header : bool, optional
        Whether the table's first row is a header.
    skiprows : int or sequence of int
        How many lines to pass over at the top, or the positions from 0 of any rows to leave out.
    skipfooter : int
        How many lines to pass over at the bottom.
    fill : bool
        Whether a row may stop short, the rest of it being gaps.
    sep, decimal, encoding : str, optional
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    date_format : str, optional
        As for ``strptime``.
    na_values : sequence
        More spellings of a missing value, such as -999.

    Returns
    -------
    DataArray
        Points x curves; for a long table, as from `from_long`. With curves in rows, the columns
        beside the readings are coordinates of the curves.

    See Also
    --------
    read_excel : The same for a workbook.
    from_wide, from_long : The same for a table in memory.

    Examples
    --------
    >>> import io, fdfactor as fdf
    >>> text = chr(10).join(["Rainfall", "day;Oslo;Bergen", "1;0,5;NA", "2;1,5;12"])
    >>> fdf.read_csv(io.StringIO(text)).sel(curve="Bergen").values
    array([nan, 12.])
    """
    given = {name: option for name, option in locals().items() if name != "path"}
    content, split = _text_in(content_of(path)), lru_cache(2)(tabulate)

    def load(options: Options) -> Sheet:
        top = 0 if isinstance(options.skiprows, list) else options.skiprows
        return split(decode(content, options.encoding), options.sep, top, options.skipfooter)

    return read_or_advise(load, given)
