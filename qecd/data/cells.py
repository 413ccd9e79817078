"""Cut lines of text into cells, and tell which hold data."""

import csv
import re
import unicodedata

from qecd.data import dates, numbers

BLANKS = " "


def key_of(name: str) -> str:
    """Return a name without its case and its spacing."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def without_unit(name: str) -> str:
    """Return a name's key, without any unit in brackets."""
    return re.sub(r"[(\[].*", "", key_of(name))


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
