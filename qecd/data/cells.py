"""Cut lines of text into cells, tell which hold data, and find the names of the columns."""

import csv
import re
import unicodedata

from qecd.data import dates, numbers
from qecd.data.series import printable
from qecd.data.units import is_name_of_time, unit_named

BLANKS = " "

_UNIT = re.compile(
    r"[(\[].*[)\]]|\S{0,4}[%°/^]\S{0,4}|-|utc|gmt|deg\w*|mo|dy|mn|mag|ft|feet|met(er|re)s?|volts?|sequence"
    r"|[nuµmchk]?(m|v|a|g|w|pa|bar|hz)|[ckf]|ppm|psu|nmi|ts|rn|smp|avg"
)
_MOST_LINES = 3  # names, units, and how each value was taken


def key_of(name: str) -> str:
    """Return a name without its case and its spacing."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def is_data(cell: str) -> bool:
    """Tell whether a cell is a number, a date or a time of day."""
    return (
        numbers.is_number(cell)
        or numbers.is_flagged(cell)
        or dates.is_date(cell)
        or dates.is_clock(cell)
    )


def fields(line: str, separator: str) -> list[str]:
    """Return the cells of a line."""
    if separator == BLANKS:
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        cells = line.split(separator) if separator != BLANKS else re.split(" +", line)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip() for cell in cells]


def header(above: list[str], separator: str, row: list[str]) -> tuple[list[str], list[str]]:
    """Return each column's name and unit, from the last lines above the rows.

    A column with no name has its number, counted from 1.
    """
    names: list[str] = []
    units: list[str] = []
    for line in reversed([line for line in above if re.search(r"\w", line)][-_MOST_LINES:]):
        found = _names(line.lstrip("#%/! "), separator, row)
        if not found or (names and (not _are_units(names) or any(map(is_data, found)))):
            break
        names, units = found, names
    names, units = (
        [*map(printable, cells), *[""] * (len(row) - len(cells))] for cells in (names, units)
    )
    return [name or str(k) for k, name in enumerate(names, start=1)], units


def _are_units(cells: list[str]) -> bool:
    if any(is_name_of_time(cell) and not unit_named(cell) for cell in cells):
        return False
    known = [bool(_UNIT.fullmatch(cell.lower()) or unit_named(cell)) for cell in cells if cell]
    return 2 * sum(known) > len(known)


def _names(line: str, separator: str, row: list[str]) -> list[str] | None:
    names = fields(line, separator)
    if separator == BLANKS:  # a name may have a blank in it, and a date may have one too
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
        return _names(line, BLANKS, row)
    while names and not names[-1]:
        names.pop()
    used = max(c for c, cell in enumerate(row) if cell) + 1
    if len(names) > len(row):  # an instrument names more than it writes; a title has commas
        return names[:used] if all(names[:used]) and (used < len(row) or not row[0]) else None
    return names if used <= len(names) else None
