"""Tables with a row for each year and a column for each month."""

import re

import attrs
import numpy as np
import pandas as pd

from qecd._util.arrays import Floats
from qecd.data.table import Table

_INITIALS = "jfmamjjasond"  # much the same in most European languages
_YEAR = r"[12][0-9]{3}([.,]0+)?"


def as_one_column(table: Table) -> Table | None:
    """Return a table of years and values if this one has years by months, and else ``None``."""
    names, years = [name.lower() for name in table.names[1:13]], table.cells[0]
    is_named = sum(name[0] == initial for name, initial in zip(names, _INITIALS, strict=False)) >= 9
    is_numbered = names == [str(month) for month in range(1, 13)]
    is_bare = table.names == [str(column) for column in range(1, 14)]
    if len(names) < 12 or not (is_named or is_numbered or is_bare):
        return None
    is_year = np.array([bool(re.fullmatch(_YEAR, year)) for year in years])
    if 2 * is_year.sum() <= len(years) or not years[is_year].is_unique:
        return None
    rows = table.cells[is_year]
    cells = pd.DataFrame({0: rows[0].repeat(12), 1: rows.iloc[:, 1:13].to_numpy().ravel()})
    misfits = sorted([*table.misfits, *years.index[~is_year]])
    return attrs.evolve(
        table, cells=cells, names=["year", "value"], units=["", ""], misfits=misfits
    )


def with_months(years: Floats) -> Floats:
    """Return the time of each row of such a table, from its year."""
    return years + np.arange(len(years)) % 12 / 12
