"""Numbers as people write them: with either decimal mark, groups of digits, and marks for gaps."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from qecd._util.arrays import Floats
from qecd.errors import InputError

_NUMBER = r"[-+−–]?(?:[0-9][0-9.,'’ \xa0\u202f]*|[.,][0-9]+)(?:[eEdD][-+−]?[0-9]+)?"
_SPACED = r"[-+−–]?[0-9]{1,3}(?: [0-9]{3})+(?:[.,][0-9]*)?"
_NEGATIVE = r"^\(([0-9.,]+)\)$|^([0-9.,]+)-$"  # as accountants write it
_MISSING = re.compile(
    r"|[-–—.?*_]+|#?n/?a|[-+]?(nan|inf\w*)|n\.a\.|null|none|missing|#[a-z/0]+[!?]?"
)
_NINES = re.compile(r"-?9{2,}(\.9*0*)?|-9\.9+0*")
_FLAGGED = re.compile(r"(.*[0-9.]) ?([A-Za-zµ*])")
_PREFIXES = list("kKmuµn")  # as in 1.5k, where the letter is part of the number


def _grouped(mark: str, other: str) -> str:
    """Return a pattern for a number whose thousands ``mark`` divides."""
    return rf"[-+]?[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+(?:[{other}][0-9]*)?"


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number in some notation."""
    cell = re.sub(_NEGATIVE, r"-\1\2", cell)
    if not re.fullmatch(_NUMBER, cell) or (" " in cell and not re.fullmatch(_SPACED, cell)):
        return False
    plain = re.sub("[−–]", "-", cell)
    is_grouped = re.fullmatch(f"{_grouped(',', '.')}|{_grouped('.', ',')}", plain)
    return cell.count(",") + cell.count(".") <= 1 or bool(is_grouped)


def is_flagged(cell: str) -> bool:
    """Tell whether a cell is a number with a letter after it, such as 3.81M for a doubtful one."""
    return bool((parts := _FLAGGED.fullmatch(cell)) and is_number(parts[1]))


def without_flags(column: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return a column with no letters after its numbers, and the letters that were there.

    If any letter may be a prefix of units, they all stay, and their cells are no numbers.
    """
    lines, column = column.index, column.reset_index(drop=True)
    parts = (
        column[column.str.contains(r"[A-Za-zµ*]$")].str.extract(f"^{_FLAGGED.pattern}$").dropna()
    )
    parts = parts.loc[[is_number(cell) for cell in parts[0]]]
    if parts[1].isin(_PREFIXES).any():
        parts = parts[:0]
    return parts[0].reindex(column.index).fillna(column).set_axis(lines), parts[1]


def is_missing(cell: str) -> bool:
    """Tell whether a cell is one of the usual marks for a missing value."""
    return bool(_MISSING.fullmatch(cell.lower()))


def decimal_mark(columns: Sequence[pd.Series], wanted: Sequence[pd.Series], separator: str) -> str:
    """Return the decimal mark that the wanted columns show, or failing that the others."""
    for group in (wanted, columns):
        cells = _tidy(pd.concat(list(group)))
        cells = cells[cells.str.fullmatch(r"[-+]?[0-9]*[.,][0-9.,]*(?:e[-+]?[0-9]+)?")]
        votes = {}
        for mark, other in (".,", ",."):
            alone = cells.str.count(f"[{mark}]") == 1
            could_group = cells.str.fullmatch(_grouped(mark, other))
            many_others = cells.str.count(f"[{other}]") > 1
            votes[mark] = int(((alone & ~could_group) | many_others).sum())
        if any(votes.values()):
            return max(votes, key=votes.__getitem__)
    if separator == ";" and cells.str.contains(",").any():
        return ","
    doubtful = pd.concat(list(wanted))
    if len(doubtful := doubtful[doubtful.str.fullmatch(_grouped(",", "."))]):
        raise InputError(
            f"Line {doubtful.index[0]} has {doubtful.iloc[0]!r}, in which the comma may mark "
            'decimals or thousands. Give decimal="," or ".", or --decimal on the command line.'
        )
    return "."


def to_floats(column: pd.Series, mark: str) -> Floats:
    """Return a column's numbers, with NaN for anything else."""
    other = "." if mark == "," else ","
    cells = _tidy(column)
    is_grouped = cells.str.fullmatch(_grouped(other, mark))
    cells = cells.where(~is_grouped, cells.str.replace(other, "", regex=False))
    is_valid = cells.str.fullmatch(
        rf"[-+]?(?:[0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)(?:e[-+]?[0-9]+)?"
    )
    # Python's own conversion is exact to the last bit, and pandas's is not.
    values = np.array(
        cells.str.replace(mark, ".", regex=False).where(is_valid, "nan").tolist(), float
    )
    return np.where(np.isfinite(values), values, np.nan)


def without_sentinels(values: Floats) -> Floats:
    """Blank out numbers such as -999 and 1e36, which mark gaps, if they lie far from the rest."""
    known = values[~np.isnan(values)]
    distinct = np.unique(known).tolist()
    ends = distinct[:2] + distinct[-2:] if len(distinct) > 3 else []
    marks = [
        x for x in ends if _NINES.fullmatch(f"{x:f}") or abs(x) in (32767, 32768) or abs(x) >= 1e20
    ]
    rest = known[~np.isin(known, marks)]
    if not len(rest):
        return values
    far = [x for x in marks if max(rest.min() - x, x - rest.max()) > np.ptp(rest) / 4]
    return np.where(np.isin(values, far), np.nan, values)


def _tidy(cells: pd.Series) -> pd.Series:
    cells = cells.str.lower().str.replace("[−–]", "-", regex=True)
    cells = cells.str.replace(_NEGATIVE, r"-\1\2", regex=True)
    cells = cells.str.replace(r"(?<=[0-9])['’ \xa0\u202f](?=[0-9]{3})", "", regex=True)
    return cells.str.replace(r"(?<=[0-9.])d(?=[-+]?[0-9])", "e", regex=True)  # Fortran's exponent
