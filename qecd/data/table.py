"""Find the table in a text file: its encoding, its separator, its header and its rows."""

import codecs
import io
import re
from collections import Counter
from collections.abc import Sequence

import attrs
import numpy as np
import pandas as pd

from qecd._util.arrays import Floats
from qecd.data import numbers
from qecd.data.cells import BLANKS, fields, is_data, key_of
from qecd.data.header import find_header
from qecd.errors import InputError, TooLargeError
from qecd.limits import MAX_DATA_COLUMNS

_SEPARATORS = ("\t", ";", "|", ",", BLANKS)
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|!|```)")  # but not a spreadsheet's error
_SAMPLE = 300
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\ufeff\u200b\x1a]")
_PLAIN = str.maketrans("\0０１２３４５６７８９．－", "\ufffd0123456789.-")
_NOT_A_TABLE = "This is not a table of times and values. Give a text file, such as CSV"

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp850")
_OTHER_FILES = {
    (b"PK\3\4", b"\xd0\xcf\x11\xe0"): (
        "a spreadsheet, such as Excel's, or an archive",
        "Read it with pandas.read_excel, and give qecd.fit the DataFrame; or export it as CSV.",
    ),
    (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF"): (
        "NetCDF or HDF5",
        "Read it with xarray.open_dataset, and give qecd.fit the DataArray of one variable.",
    ),
    (b"PAR1\x15",): ("Parquet", "Read it with pandas.read_parquet, and give qecd.fit that."),
    (b"\x1f\x8b",): ("a packed file", "Unpack it."),
}


@attrs.frozen(eq=False)
class Table:
    """The cells of a table, as text.

    Attributes:
        cells: A column for each field, indexed by the line in the file.
        names: Each column's name; its number, counted from 1, if there is no header.
        units: What a row under the names says of each column.
        names_source: The text that the names are from, unless they stand plainly over the columns.
        above: The lines above the rows.
        counts: Each row's count from 0, in which broken and empty rows keep their place.
        misfits: The lines among the rows that have another number of fields.
        separator: What divides the fields.
    """

    cells: pd.DataFrame
    names: Sequence[str]
    units: Sequence[str]
    names_source: str
    above: list[str]
    counts: Floats
    misfits: list[int]
    separator: str


def decode(content: bytes, wanted_names: Sequence[str]) -> str:
    """Return the text of a file. Among code pages, take one in which the wanted names appear."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32", "replace")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    for starts, (kind, remedy) in _OTHER_FILES.items():
        if content.startswith(starts):
            raise InputError(f"This is {kind}, and not a text table. {remedy}")
    evens, odds = (content[first:4000:2].count(0) for first in (0, 1))
    if 8 * max(evens, odds) > len(content[:4000]) and 8 * min(evens, odds) < max(evens, odds):
        return content.decode("utf-16-be" if evens > odds else "utf-16-le", "replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        heads = {page: key_of(content[: 10**5].decode(page, "replace")) for page in _CODE_PAGES}
        best = max(
            heads, key=lambda page: sum(key_of(name) in heads[page] for name in wanted_names)
        )
        return content.decode(best, "replace")  # digits are the same in all of them


def parse(text: str, wanted_names: Sequence[str]) -> Table:
    """Cut a text into cells, leaving out titles, comments and empty rows."""
    lines = _lines(text)
    filled = {k: line for k, line in lines.items() if line.strip(' \t\xa0,;|"')}
    if not filled:
        raise InputError("The file is empty. Give one with a row for each time.")
    if re.match(r"\s*(\{|\[\s*[\[{\d]|<[!?a-z])", next(iter(filled.values()))):
        raise InputError(f"{_NOT_A_TABLE}, and not JSON or HTML.")
    body = {k: line for k, line in filled.items() if not _COMMENT.match(line)}
    separator = _separator(_sample(body))
    if separator == BLANKS:
        body = _with_flags_joined(body)
    rows = _usual_rows(_sample(body), separator)
    width = len(rows[0])
    data_columns = [c for c in range(width) if 2 * sum(is_data(r[c]) for r in rows) > len(rows)]
    if not data_columns:
        raise InputError(f"{_NOT_A_TABLE}, with numbers in columns.")

    indent = next(c for c in range(width) if any(row[c] for row in rows))
    first = _first_row(body, separator, data_columns, indent)
    above = [line for k, line in filled.items() if k < first]
    cells, misfits = _cells({k: line for k, line in body.items() if k >= first}, separator, width)
    # An empty row has its separators, unless there is only one column.
    places = [
        k
        for k, line in lines.items()
        if k in body or (k not in filled and (line.strip(" ") or width == 1))
    ]
    counts = np.searchsorted(places, cells.index) - np.searchsorted(places, first)
    counts = counts / max(np.gcd.reduce(counts), 1)  # some files have every other line empty
    header = find_header(above, separator, rows[0], wanted_names)
    return Table(cells, *header, above, counts, misfits, separator)


def _lines(text: str) -> dict[int, str]:
    """Return the lines by their numbers. One with a break in a quoted cell takes in the next."""
    plain = _INVISIBLE.sub("", text).translate(_PLAIN)
    lines = dict(enumerate(re.split("\r\r\n|\r\n|\r|\n", plain), start=1))
    for k in range(1, len(lines)):
        line = lines.get(k, "")
        if line.count('"') % 2 and lines[k + 1].count('"') % 2 and "#" not in line[:1]:
            lines[k] = f"{line} {lines.pop(k + 1)}"
    return lines


def _sample(body: dict[int, str]) -> list[str]:
    return list(body.values())[len(body) // 4 :: 1 + len(body) // _SAMPLE]


def _separator(sample: Sequence[str]) -> str:
    """Take tabs where they alone divide the data, or else the separator that finds the most."""
    rows = [fields(line[: 10**4], "\t") for line in sample if "\t" in line.strip(" ")]
    words = [cell.split() for row in rows for cell in row if not is_data(cell)]
    is_mixed = any(len(cell) > 1 and all(map(is_data, cell)) for cell in words)
    best = max(_SEPARATORS, key=lambda separator: _share_of_data(sample, separator))
    is_tabbed = 2 * len(rows) > len(sample) and not is_mixed and _share_of_data(sample, "\t")[0]
    return "\t" if best == BLANKS and is_tabbed and _is_regular(rows) else best


def _is_regular(rows: Sequence[list[str]]) -> bool:
    """Tell whether rows have their cells in columns, and not lined up by eye with more tabs."""
    widths, filled = ({len(row) for row in rows}, {len(list(filter(None, row))) for row in rows})
    return len(widths) <= len(filled)


def _with_flags_joined(body: dict[int, str]) -> dict[int, str]:
    """Join a lone letter to the number before it, if only some rows have one."""

    def join(line: str) -> str:
        return re.sub(r"(?<=[0-9]) +([A-Za-z*])(?!\S)", r"\1", line)

    sample = _sample(body)
    before, after = ({len(line.split()) for line in lines} for lines in (sample, map(join, sample)))
    return {k: join(line) for k, line in body.items()} if len(after) < len(before) else body


def _usual_rows(sample: Sequence[str], separator: str) -> list[list[str]]:
    """Return the rows of a sample that have the table's width."""
    rows = [row for line in sample if any(map(is_data, row := fields(line, separator)))]
    if 2 * len(rows) <= len(sample) and (len(sample) > 8 or not rows):
        raise InputError(f"{_NOT_A_TABLE}, with numbers in columns.")
    widths = Counter(map(len, rows))
    width = widths.most_common(1)[0][0]
    if separator == "\t":  # editors strip the tabs of empty cells from the end of a line
        width = max(
            size for size, count in widths.items() if 20 * count > len(rows) or size == width
        )
        rows = [row + [""] * (width - len(row)) for row in rows]
    if width > MAX_DATA_COLUMNS:
        raise TooLargeError(
            f"A table has at most {MAX_DATA_COLUMNS:,} columns. Give each time a row."
        )
    return [row for row in rows if len(row) == width]


def _share_of_data(lines: Sequence[str], separator: str) -> tuple[bool, float]:
    """Score a separator by the share of the text that it cuts into numbers and dates."""
    rows = [fields(line[: 10**4], separator) for line in lines]
    data = [[cell for cell in row if is_data(cell)] for row in rows]
    sizes = [sum(len(re.sub(r"\W", "", "".join(row))) for row in part) for part in (data, rows)]
    return 2 * sum(len(row) > 1 for row in data) > len(rows), sizes[0] / (sizes[1] or 1)


def _first_row(body: dict[int, str], separator: str, data_columns: list[int], indent: int) -> int:
    """Return the line that starts the first run of three rows of data, or failing that of fewer."""

    def is_row(line: str) -> bool:
        cells = fields(line, separator)
        texts = [
            c >= len(cells) or not (is_data(cells[c]) or numbers.is_missing(cells[c]))
            for c in data_columns
        ]
        if any(cells[:indent]):
            return False  # a label, where the rows have nothing
        return any(map(is_data, cells)) and not any(texts[:1]) and 2 * sum(texts) <= len(texts)

    run: list[int] = []
    for k, line in body.items():
        run = [*run, k] if is_row(line) else []
        if len(run) == 3:
            break
    if not run:
        raise InputError(f"{_NOT_A_TABLE}, with rows of numbers.")
    # Broken rows may stand among the first ones. They start with a digit, or follow the header.
    start = run[0]
    for k in reversed([k for k in body if k < start]):
        cells = fields(body[k], separator)
        if is_row(body[k]):
            start = k
        elif len(cells) > data_columns[-1] and not any(map(is_data, cells)):
            following = fields(body[after := next(j for j in body if j > k)], separator)
            is_broken_row = len(following) == len(cells) and any(map(is_data, following))
            return after if is_broken_row else start
        elif not any(map(is_data, cells)):
            break
    return start


def _cells(rows: dict[int, str], separator: str, width: int) -> tuple[pd.DataFrame, list[int]]:
    """Return the rows that have the table's width, but for empty fields at the end."""
    fitting, misfits = {}, []
    for k, line in rows.items():
        if separator == BLANKS:
            line = line.replace("\t", " ").strip()
        is_plain = separator != BLANKS and line.count(separator) == width - 1
        if line.count('"') % 2 == 0 and (
            is_plain or _fits(fields(line, separator), separator, width)
        ):
            fitting[k] = line
        else:
            misfits.append(k)
    try:
        cells = pd.read_csv(
            io.StringIO("\n".join([separator.join("x" * width), *fitting.values()])),
            sep=separator,
            usecols=range(width),
            index_col=False,
            dtype=str,
            na_filter=False,
            skipinitialspace=True,
        )
        cells = cells.set_axis(list(fitting)).set_axis(range(width), axis=1)
    except ValueError:
        raise InputError(f"{_NOT_A_TABLE}, with its quotes in pairs.") from None
    return cells.apply(lambda column: column.fillna("").str.strip()), misfits


def _fits(cells: list[str], separator: str, width: int) -> bool:
    # Between blanks a missing field leaves no trace, so a short row could be misaligned.
    return len(cells) == width if separator == BLANKS else not any(cells[width:])
