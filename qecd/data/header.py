"""Find the names of a table's columns in the lines above its rows."""

import re

from qecd.data import dates
from qecd.data.cells import BLANKS, fields
from qecd.data.series import printable

_UNIT = re.compile(
    r"|[(\[].*[)\]]|utc|gmt|[cmk]?m|ft|feet|meters?|m?s|sec|min|h|d|days?|mag|deg\w*"
)


def header(above: list[str], separator: str, row: list[str]) -> list[str]:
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
    return names if used <= len(names) <= len(row) else None
