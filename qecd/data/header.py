"""Find the names of a table's columns in the lines above its rows."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from qecd.data import dates
from qecd.data.cells import BLANKS, fields, is_data, key_of, without_unit
from qecd.data.series import printable
from qecd.data.units import is_name_of_time, unit_named

_MARKS = "#%/! "
_MOST_LINES = 3  # names, units, and how each value was taken
_MOST_SEARCHED = 300  # lines, for a list of names
_LONGEST_LIST = 10**4  # characters
_UNIT = re.compile(
    r"[(\[].*[)\]]|\S{0,4}[%°/^]\S{0,4}|-|utc|gmt|deg\w*|mo|dy|mn|mag|ft|feet|met(er|re)s?|volts?|sequence"
    r"|[nuµmchk]?(m|v|a|g|w|pa|bar|hz)|[ckf]|ppm|psu|nmi|ts|rn|smp|avg"
)
_DATE_FORMAT = re.compile(r"(?:(?:yy|mm|dd|hh|mi|ss)[-/:. t]?)+f*")
_WITH_UNIT = r"\S+(?: [(\[][^)\]]*[)\]])?"

# What announces a list of names: "FIELDS", "Column names:" or "Each row holds".
_LEAD_IN = re.compile(
    r"(?:[a-z]+ ){0,4}?(?:col(?:umn)?s?|fields?|variables?|names|labels|header|format|rows?|lines?)"
    r"(?: (?:names|labels|headings|order|are|is|has|have|(?:hold|contain|give|list)s?|as follows))*"
    r"(?:\s*[:=]\s*|\s+)",
    re.IGNORECASE,
)
# One that no prose would start with, such as "Columns:" but not "Columns are lined up".
_LABEL = re.compile(r"(?i:col|field|variable|names|labels).*[:=\t]|^(COL|FIELD|VARIABLE)")
_BETWEEN_NAMES = re.compile(r"(?:[,;|]\s*(?:and )?| and )(?![^(\[]*[)\]])")


class Header(NamedTuple):
    """One way to read the lines above a table.

    Attributes:
        names: Each column's name.
        units: What a row under the names says of each column.
        source: The text that the names are from, unless they stand plainly over their columns.
    """

    names: Sequence[str] = ()
    units: Sequence[str] = ()
    source: str = ""


def find_header(above: list[str], separator: str, row: list[str], wanted: Sequence[str]) -> Header:
    """Return the likeliest header among those that have the most of the wanted names.

    A column with no name has its number, counted from 1.

    Args:
        above: The lines above the rows.
        separator: What divides the fields.
        row: The cells of a usual row.
        wanted: The names that the user has asked for.
    """

    def has_wanted(header: Header) -> int:
        keys = {*map(key_of, header.names), *map(without_unit, header.names)}
        return sum(key_of(name) in keys for name in wanted if not name.strip().isdigit())

    lines = [line for line in above if re.search(r"\w", line)]
    best = max(_readings(lines, separator, row), key=has_wanted)
    names, units = ([*map(printable, cells), *[""] * (len(row) - len(cells))] for cells in best[:2])
    names = [name or str(k) for k, name in enumerate(names, start=1)]
    return Header(names, units, printable(best.source))


def _readings(lines: list[str], separator: str, row: list[str]) -> Iterator[Header]:
    """Yield the possible headers, the likeliest first."""
    bare = [line.lstrip(_MARKS) for line in lines]
    plain = _plain(bare, separator, row)
    stacked = list(_stacked(lines[-2], lines[-1], separator, row)) if len(lines) > 1 else []
    lists = [found for line in bare[::-1][:_MOST_SEARCHED] for found in _lists(line, row)]
    sure = [header for header, is_sure in (*stacked, *lists) if is_sure]
    if plain.names and not _is_doubtful(plain, lines[-1], separator):
        yield plain
    for header in sure:
        is_over_units = not (header.units or plain.units) and _are_units(plain.names)
        yield header._replace(units=plain.names) if is_over_units else header
    yield plain
    yield from (header for header, is_sure in (*stacked, *lists) if not is_sure)


def _plain(lines: list[str], separator: str, row: list[str]) -> Header:
    """Return the last line that has a cell for each column, or the one above rows of units."""
    names: list[str] = []
    units: list[str] = []
    for line in reversed(lines[-_MOST_LINES:]):
        found = _cells(line, separator, row)
        if not found or (names and (not _are_units(names) or any(map(is_data, found)))):
            break
        names, units = found, names
    return Header(names, units)


def _is_doubtful(plain: Header, line: str, separator: str) -> bool:
    """Tell whether the line over the rows may be prose or units that fit the columns by chance."""
    if any(name.endswith(",") for name in plain.names):
        return True
    if plain.units or any(map(is_name_of_time, plain.names)):
        return False
    is_comment = line.strip() != line.lstrip(_MARKS).strip()
    has_format = any(len(name) > 4 and _DATE_FORMAT.fullmatch(name.lower()) for name in plain.names)
    if _are_units(plain.names, formats=has_format):
        return is_comment or has_format
    return is_comment and separator in (BLANKS, "\t")


def _stacked(
    upper: str, lower: str, separator: str, row: list[str]
) -> Iterator[tuple[Header, bool]]:
    """Yield the readings of two rows as one header, and whether each is sure."""
    tops, bottoms = (_cells(line.lstrip(_MARKS), separator, row) for line in (upper, lower))
    if separator == BLANKS:
        is_laid_out = re.search(r"\S(  |\t)\s*\S", upper.lstrip(_MARKS))
        if not (tops or bottoms) or not (is_laid_out or any(map(is_name_of_time, tops or ()))):
            return  # a title
        is_over_units = bool(tops) and _are_units(lower.lstrip(_MARKS).split(), formats=True)
        tops = tops or _lined_up(upper, bottoms or (), lower)
        bottoms = bottoms or _lined_up(lower, tops, upper)
    else:  # either row may end early
        fits = bool(tops)
        tops, bottoms = (fields(line.lstrip(_MARKS), separator) for line in (upper, lower))
        if not fits and len(tops) != len(bottoms):
            return  # a title
        tops, bottoms = ((cells + [""] * len(row))[: len(row)] for cells in (tops, bottoms))
        is_over_units = fits and _are_units(bottoms, formats=True)
    source = f"{upper} {lower}"
    yield Header(tops, bottoms, source), is_over_units and not any(map(is_data, tops))
    yield Header(_joined(tops, bottoms), (), source), False


def _joined(tops: Sequence[str], bottoms: Sequence[str]) -> list[str]:
    """Join each name to the one over it, which may head a group of columns to its right."""
    names, group = [], ""
    for top, bottom in zip(tops, bottoms, strict=True):
        group = top or (group if bottom and bottoms.count(bottom) > 1 else "")
        names.append(f"{group} {bottom}".strip())
    return names


def _lined_up(line: str, names: Sequence[str], names_line: str) -> list[str]:
    """Return the words of a line that stand over or under each name of another."""
    words, cells, end = list(re.finditer(r"[^\s#]+", line.expandtabs())), [], 0
    for name in names:
        start = names_line.expandtabs().find(name, end)
        end = start + len(name)
        cells.append(
            " ".join(word[0] for word in words if word.start() < end and start < word.end())
        )
    return cells


def _lists(line: str, row: list[str]) -> Iterator[tuple[Header, bool]]:
    """Yield each list in a line that has a name for each column, and whether it is sure."""
    n_data = max(c for c, cell in enumerate(row) if is_data(cell)) + 1
    for sentence in re.split(r"\.(?:\s+|$)", line[:_LONGEST_LIST].strip()):
        lead_in = _LEAD_IN.match(sentence)
        text = sentence[lead_in.end() :] if lead_in else re.sub(r"^[^,;|]*[:=]\s", "", sentence)
        names = [re.sub(r"^the ", "", name.strip(' \t"')) for name in _BETWEEN_NAMES.split(text)]
        is_announced = bool(lead_in and (_LABEL.search(lead_in[0]) or "," in text))
        if len(names) == 1 and lead_in:
            names = _cells(text, BLANKS, row) or []
        if len(names) < 2 or any(map(is_data, names)):
            continue
        starts_with_time = is_name_of_time(names[0])
        names = _with_clock(names, row)
        # Remarks at the end of the rows often have no name.
        if len(names) == len(row) or (starts_with_time and n_data <= len(names) < len(row)):
            yield Header(names, (), sentence), is_announced or starts_with_time


def _are_units(cells: Sequence[str], *, formats: bool = False) -> bool:
    """Tell whether most cells are units; or, if asked, formats such as yyyy-mm-dd."""
    if any(is_name_of_time(cell) and not unit_named(cell) for cell in cells):
        return False
    patterns = (_UNIT, _DATE_FORMAT) if formats else (_UNIT,)
    known = [
        bool(unit_named(cell)) or any(pattern.fullmatch(cell.lower()) for pattern in patterns)
        for cell in cells
        if cell
    ]
    return 2 * sum(known) > len(known)


def _cells(line: str, separator: str, row: list[str]) -> list[str] | None:
    """Return a line's cell for each column, or ``None`` if it does not fit the rows."""
    names = fields(line, separator)
    if separator == BLANKS:  # a name may have a blank in it
        readings = names, re.findall(_WITH_UNIT, line), re.split(r" {2,}|\t", line.strip())
        filled = (_with_clock(reading, row) for reading in readings)
        return next((reading for reading in filled if len(reading) == len(row)), None)
    if separator == "\t" and len(names) == 1 < len(row):  # blanks may line a header up with tabs
        return _cells(line, BLANKS, row)
    while names and not names[-1]:
        names.pop()
    used = max(c for c, cell in enumerate(row) if cell) + 1
    if len(names) > len(row):  # an instrument names more than it writes; a title has commas
        return names[:used] if all(names[:used]) and (used < len(row) or not row[0]) else None
    return names if used <= len(names) else None


def _with_clock(names: list[str], row: list[str]) -> list[str]:
    """Leave a time of day unnamed, if a name is lacking and a blank has cut it from its date."""
    clocks = [c for c in range(1, len(row)) if dates.is_clock(row[c]) and dates.is_date(row[c - 1])]
    is_short = clocks and len(names) == len(row) - 1
    return [*names[: clocks[0]], "", *names[clocks[0] :]] if is_short else names
