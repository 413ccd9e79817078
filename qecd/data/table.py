"""Find the table in a text file: its encoding, its separator, its header and its rows."""

import codecs
import csv
import io
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import attrs
import pandas as pd

from qecd.data import dates, numbers
from qecd.data.series import printable
from qecd.errors import InputError, TooLargeError
from qecd.limits import MAX_DATA_COLUMNS

_BLANKS = " "
_SEPARATORS = ("\t", ";", "|", ",", _BLANKS)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp850")
_COMMENT = ("#", "%", "//", "!", "```")
_SAMPLE = 300
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\ufeff\u200b\x1a]")
_PLAIN = str.maketrans("\0０１２３４５６７８９．－", "\ufffd0123456789.-")
_UNIT = re.compile(
    r"|[(\[].*[)\]]|utc|gmt|[cmk]?m|ft|feet|meters?|m?s|sec|min|h|d|days?|mag|deg\w*"
)
_NOT_A_TABLE = "This is not a table of times and values. Give a text file, such as CSV"


@attrs.frozen(eq=False)
class Table:
    """The cells of a table, as text.

    Attributes:
        cells: A column for each field, indexed by the line in the file.
        names: Each column's name; its number, counted from 1, if there is no header.
        misfits: The lines among the rows that have another number of fields.
        separator: What divides the fields.
    """

    cells: pd.DataFrame
    names: list[str]
    misfits: list[int]
    separator: str


def key_of(name: str) -> str:
    """Return a name without its case and its spacing."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def decode(content: bytes, wanted_names: Sequence[str]) -> str:
    """Return the text of a file. Among code pages, take one in which the wanted names appear."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32", "replace")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{_NOT_A_TABLE}: export it from the spreadsheet, or unpack it.")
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


def parse(text: str) -> Table:
    """Cut a text into cells, leaving out titles, comments and empty rows."""
    lines = re.split("\r\r\n|\r\n|\r|\n", _INVISIBLE.sub("", text).translate(_PLAIN))
    for k, (line, following) in enumerate(itertools.pairwise(lines)):
        if line.count('"') % 2 and following.count('"') % 2 and lines[k] and "#" not in line[:1]:
            lines[k : k + 2] = f"{line} {following}", ""  # a line break in a quoted cell
    filled = {k: line for k, line in enumerate(lines, start=1) if line.strip(' \t\xa0,;|"')}
    if not filled:
        raise InputError("The file is empty. Give one with a row for each time.")
    if re.match(r"\s*(\{|\[\s*[\[{\d]|<[!?a-z])", next(iter(filled.values()))):
        raise InputError(f"{_NOT_A_TABLE}, and not JSON or HTML.")
    body = {k: line for k, line in filled.items() if not line.lstrip().startswith(_COMMENT)}
    candidates = list(body.values())
    sample = candidates[len(candidates) // 4 :: 1 + len(candidates) // _SAMPLE]
    separator = max(_SEPARATORS, key=lambda separator: _share_of_data(sample, separator))
    rows = [row for line in sample if any(map(_is_data, row := _fields(line, separator)))]
    if 2 * len(rows) <= len(sample) and (len(sample) > 8 or not rows):
        raise InputError(f"{_NOT_A_TABLE}, with numbers in columns.")
    width = Counter(map(len, rows)).most_common(1)[0][0]
    if width > MAX_DATA_COLUMNS:
        raise TooLargeError(
            f"A table has at most {MAX_DATA_COLUMNS:,} columns. Give each time a row."
        )
    rows = [row for row in rows if len(row) == width]
    data_columns = [c for c in range(width) if 2 * sum(_is_data(r[c]) for r in rows) > len(rows)]

    if not data_columns:
        raise InputError(f"{_NOT_A_TABLE}, with numbers in columns.")
    first = _first_row(body, separator, data_columns)
    above = [line for k, line in filled.items() if k < first]
    cells, misfits = _cells({k: line for k, line in body.items() if k >= first}, separator, width)
    return Table(cells, _header(above, separator, rows[0]), misfits, separator)


def _is_data(cell: str) -> bool:
    return numbers.is_number(cell) or dates.is_date(cell) or dates.is_clock(cell)


def _fields(line: str, separator: str) -> list[str]:
    if separator == _BLANKS:
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        cells = line.split(separator) if separator != _BLANKS else re.split(" +", line)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip() for cell in cells]


def _share_of_data(lines: Sequence[str], separator: str) -> tuple[bool, float]:
    """Score a separator by the share of the text that it cuts into numbers and dates."""
    rows = [_fields(line[: 10**4], separator) for line in lines]
    data = [[cell for cell in row if _is_data(cell)] for row in rows]
    sizes = [sum(len(re.sub(r"\W", "", "".join(row))) for row in part) for part in (data, rows)]
    return 2 * sum(len(row) > 1 for row in data) > len(rows), sizes[0] / (sizes[1] or 1)


def _first_row(body: dict[int, str], separator: str, data_columns: list[int]) -> int:
    """Return the line that starts the first run of three rows of data, or failing that of fewer."""

    def is_row(line: str) -> bool:
        cells = _fields(line, separator)
        texts = [
            c >= len(cells) or not (_is_data(cells[c]) or numbers.is_missing(cells[c]))
            for c in data_columns
        ]
        return any(map(_is_data, cells)) and not any(texts[:1]) and 2 * sum(texts) <= len(texts)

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
        cells = _fields(body[k], separator)
        if is_row(body[k]):
            start = k
        elif len(cells) > data_columns[-1] and not any(map(_is_data, cells)):
            following = _fields(body[after := next(j for j in body if j > k)], separator)
            is_broken_row = len(following) == len(cells) and any(map(_is_data, following))
            return after if is_broken_row else start
        elif not any(map(_is_data, cells)):
            break
    return start


def _cells(rows: dict[int, str], separator: str, width: int) -> tuple[pd.DataFrame, list[int]]:
    """Return the rows that have the table's width, but for empty fields at the end."""
    fitting, misfits = {}, []
    for k, line in rows.items():
        if separator == _BLANKS:
            line = line.replace("\t", " ").strip()
        is_plain = separator != _BLANKS and line.count(separator) == width - 1
        if line.count('"') % 2 == 0 and (
            is_plain or _fits(_fields(line, separator), separator, width)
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
    return len(cells) == width if separator == _BLANKS else not any(cells[width:])


def _header(above: list[str], separator: str, row: list[str]) -> list[str]:
    """Return the names in the line just above the rows, or above that if it holds only units."""
    found: list[str] = []
    for line in reversed([line for line in above if re.search(r"\w", line)][-2:]):
        names = _names(line.lstrip("#%/! "), separator, row)
        if not names or (found and not all(_UNIT.fullmatch(name.lower()) for name in found)):
            break
        found = names
    names = [printable(name) for name in found] + [""] * (len(row) - len(found))
    return [name or str(k) for k, name in enumerate(names, start=1)]


def _names(line: str, separator: str, row: list[str]) -> list[str] | None:
    names = _fields(line, separator)
    if separator == _BLANKS:  # a name may have a blank in it, and a date may have one too
        with_units = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", line)
        clocks = [
            c for c in range(1, len(row)) if dates.is_clock(row[c]) and dates.is_date(row[c - 1])
        ]
        for reading in (names, with_units, re.split(r" {2,}|\t", line.strip())):
            if len(reading) == len(row):
                return reading
            if clocks and len(reading) == len(row) - 1:
                return [*reading[: clocks[0]], "", *reading[clocks[0] :]]
        return None
    if separator == "\t" and len(names) == 1 < len(row):  # blanks may line a header up with tabs
        return _names(line, _BLANKS, row)
    while names and not names[-1]:
        names.pop()
    used = max(c for c, cell in enumerate(row) if cell) + 1
    return names if used <= len(names) <= len(row) else None
