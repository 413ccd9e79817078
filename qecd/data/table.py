"""Find the table in a text file: its encoding, its separator, its header and its rows."""

import io
import itertools
import re
from collections import Counter
from collections.abc import Sequence

import attrs
import pandas as pd

from qecd.data import numbers
from qecd.data.cells import BLANKS, fields, is_data
from qecd.data.header import header
from qecd.errors import InputError, TooLargeError
from qecd.limits import MAX_DATA_COLUMNS

_SEPARATORS = ("\t", ";", "|", ",", BLANKS)
_COMMENT = ("#", "%", "//", "!", "```")
_SAMPLE = 300
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\ufeff\u200b\x1a]")
_PLAIN = str.maketrans("\0０１２３４５６７８９．－", "\ufffd0123456789.-")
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
    rows = [row for line in sample if any(map(is_data, row := fields(line, separator)))]
    if 2 * len(rows) <= len(sample) and (len(sample) > 8 or not rows):
        raise InputError(f"{_NOT_A_TABLE}, with numbers in columns.")
    width = Counter(map(len, rows)).most_common(1)[0][0]
    if width > MAX_DATA_COLUMNS:
        raise TooLargeError(
            f"A table has at most {MAX_DATA_COLUMNS:,} columns. Give each time a row."
        )
    rows = [row for row in rows if len(row) == width]
    data_columns = [c for c in range(width) if 2 * sum(is_data(r[c]) for r in rows) > len(rows)]

    if not data_columns:
        raise InputError(f"{_NOT_A_TABLE}, with numbers in columns.")
    first = _first_row(body, separator, data_columns)
    above = [line for k, line in filled.items() if k < first]
    cells, misfits = _cells({k: line for k, line in body.items() if k >= first}, separator, width)
    return Table(cells, header(above, separator, rows[0]), misfits, separator)


def _share_of_data(lines: Sequence[str], separator: str) -> tuple[bool, float]:
    """Score a separator by the share of the text that it cuts into numbers and dates."""
    rows = [fields(line[: 10**4], separator) for line in lines]
    data = [[cell for cell in row if is_data(cell)] for row in rows]
    sizes = [sum(len(re.sub(r"\W", "", "".join(row))) for row in part) for part in (data, rows)]
    return 2 * sum(len(row) > 1 for row in data) > len(rows), sizes[0] / (sizes[1] or 1)


def _first_row(body: dict[int, str], separator: str, data_columns: list[int]) -> int:
    """Return the line that starts the first run of three rows of data, or failing that of fewer."""

    def is_row(line: str) -> bool:
        cells = fields(line, separator)
        texts = [
            c >= len(cells) or not (is_data(cells[c]) or numbers.is_missing(cells[c]))
            for c in data_columns
        ]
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
