"""Combine options, and read their values: numbers as formulas, lists, and ranges of times."""

import datetime
import functools
import json
import math
import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any, TypeAlias

import attrs
import click
import numpy as np

from qecd._util.validation import as_seed, as_shots, shown, whole_number
from qecd.algebra.expression import parse_number
from qecd.data.clock import Clock
from qecd.errors import InputError, TooLargeError
from qecd.learning.signal.fitted import Fit
from qecd.limits import MAX_TIMES

_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d+/\d+/\d{4}|\d{4}/\d\d/\d\d|[A-Za-z]{3} +\d")
_MONTH = re.compile(r"\s*\d{4}-[01]\d\b")
_MONTHS = re.compile(r"([\d.]*)\s*(month|year)s?")
DAYS = {"w": 7.0, "d": 1.0, "h": 1 / 24, "m": 1 / 1440, "s": 1 / 86400}
_DURATION = re.compile(
    r"(.*?[\d.)]|)\s*(w(?:eeks?)?|d(?:ays?)?|h(?:ours?|r)?|min(?:utes?)?|s(?:ec|econds?)?)"
)

Callback: TypeAlias = Callable[..., None]
Decorator: TypeAlias = Callable[[Callback], Callback]


def all_of(*decorators: Decorator) -> Decorator:
    """Combine options into one decorator. The help lists them in this order."""
    return lambda command: functools.reduce(lambda c, add: add(c), reversed(decorators), command)


class Parsed(click.ParamType[Any]):
    """An option's type, made from a function that raises ``InputError`` on bad text."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name = name
        self.parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """Parse the text, and name the option in any error."""
        try:
            return self.parse(value) if isinstance(value, str) else value
        except InputError as error:
            self.fail(str(error), param, ctx)


def parse_numbers(text: str) -> list[float]:
    """Read formulas that commas separate, with or without brackets round them all."""
    text = text.strip()
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    pieces = _split_at_commas(text)
    if len(pieces) == 1 and text.startswith("(") and text.endswith(")"):
        inside = _split_at_commas(text[1:-1])
        pieces = inside if len(inside) > 1 else pieces
    return [parse_number(piece) for piece in pieces]


def parse_array(text: str) -> Any:
    """Read a number, a list, or a matrix as [[a, b], [c, d]] or as a, b; c, d."""
    rows = re.split(r";|\]\s*,\s*\[", text)
    if len(rows) > 1 or text.lstrip().startswith("[["):
        return [parse_numbers(row.strip().strip("[] ")) for row in rows]
    numbers = parse_numbers(text)
    return numbers[0] if len(numbers) == 1 else numbers


def parse_qubits(text: str) -> int | list[int]:
    """Read a total, or one count for each register."""
    counts = [whole_number("A number of qubits", n, least=1) for n in parse_numbers(text)]
    return counts[0] if len(counts) == 1 else counts


def parse_shots(text: str) -> int | None:
    """Read a number of shots, or ``inf``."""
    return None if text.strip().lower() in ("inf", "∞") else as_shots(parse_number(text))


def parse_seed(text: str) -> int:
    """Read a seed. Digits are kept exactly, since a float would round a long one."""
    return as_seed(int(text) if re.fullmatch(r"\s*[0-9]{1,100}\s*", text) else parse_number(text))


def parse_copies(text: str) -> int | str:
    """Read a number of copies, or ``auto``."""
    if text.strip().lower() == "auto":
        return "auto"
    return whole_number("copies", parse_number(text), least=1)


def parse_json_object(text: str) -> dict[str, Any]:
    """Read an object in JSON."""
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise InputError(
            f'Give an object in JSON, such as {{"a": {{"b": true}}}}, got {shown(text)}.'
        )
    return value


def parse_times(text: str) -> list[float]:
    """Read START:STOP:STEP or START..STOP..STEP, which include STOP, or a list of times."""
    if "..." in text:
        raise InputError("Three dots are ambiguous. Write 0.5 for .5, or use START:STOP:STEP.")
    pieces = re.split(r":|\.\.", text)
    if len(pieces) == 1:
        return parse_numbers(text)
    if len(pieces) != 3:
        raise InputError(f"Give START:STOP:STEP, such as 0:1:0.02, got {shown(text)}.")
    return even_times(text, *map(parse_number, pieces))


def parse_fit_times(
    text: str, result: Fit | None, *, of_dated_record: bool = False
) -> tuple[list[float], bool]:
    """Read --times. Returns the times, and whether they were given as dates."""
    # Where there are no dates, 2015-12 is a difference.
    may_be_month = of_dated_record or (result is not None and result.origin is not None)
    if not (_DATE.search(text) or (may_be_month and _MONTH.match(text))):
        return parse_times(text), False
    if result is None or result.origin is None:
        raise InputError(
            "Dates need --fit, with the fit of a record that had dates; or the attractor of such a "
            "record, with no --x0. Give numbers, which count from the start."
        )
    pieces = [piece.strip() for piece in text.split("..")]
    if len(pieces) == 1:
        return result.to_times(text.split(",")).tolist(), True
    if len(pieces) != 3:
        raise InputError("Give dates as START..STOP..STEP, such as 2024-01-01..2024-01-03..1h.")
    start, stop = (float(result.to_times(piece)) for piece in pieces[:2])
    step = parse_number(pieces[2]) if (days := _days_in(pieces[2])) is None else days
    return even_times(text, start, stop, step), True


def parse_record_times(text: str, clock: Clock) -> list[float] | list[datetime.datetime]:
    """Read --times for a start that has a date. START..STOP with no STEP takes each row."""
    if not (_DATE.search(text) or _MONTH.match(text)):
        return parse_times(text)
    pieces = [piece.strip() for piece in text.split("..")]
    if len(pieces) == 1:
        return clock.dates(clock.leads(text.split(",")))
    if len(pieces) > 3:
        raise InputError("Give dates as START..STOP, or as START..STOP..STEP.")
    step = clock.dt
    if pieces[2:] and (days := _days_in(pieces[2])):  # then months play no part
        clock, step = attrs.evolve(clock, months=0), days / clock.step * clock.dt
    elif pieces[2:] and (months := _MONTHS.fullmatch(pieces[2].lower())):
        if not clock.months:
            raise InputError("A STEP in months needs a monthly record. Give one such as 30d.")
        step *= parse_number(months[1] or "1") * (12 if months[2] == "year" else 1) / clock.months
    elif pieces[2:]:
        step = parse_number(pieces[2])
    start, stop = (float(clock.leads(piece)) for piece in pieces[:2])
    return clock.dates(np.array(even_times(text, start, stop, step)))


def parse_period(text: str) -> float | str:
    """Read a time, ``year`` or ``day``."""
    word = text.strip().lower()
    try:
        return word if word in ("year", "day") else parse_number(text)
    except InputError:
        raise InputError(f"Give year, day or a number, got {shown(text)}.") from None


def _days_in(text: str) -> float | None:
    """Return the days in a duration such as 6h, or ``None`` if the text is none."""
    duration = _DURATION.fullmatch(text.lower())
    return parse_number(duration[1] or "1") * DAYS[duration[2][0]] if duration else None


def even_times(text: str, *numbers: float) -> list[float]:
    """Return the times for the START, STOP and STEP that ``text`` gave."""
    # In decimal arithmetic 7 steps of 0.02 are 0.14, and not 0.14000000000000001.
    start, stop, step = (Fraction(repr(number)) for number in numbers)
    if not step or (stop - start) / step < 0:
        raise InputError(f"{shown(text)} holds no times. STEP must lead from START to STOP.")
    steps = math.floor((stop - start) / step + Fraction(1, 10**6))  # a step like pi/10 is rounded
    if steps >= MAX_TIMES:
        raise TooLargeError(
            f"{shown(text)} holds more than {MAX_TIMES:,} times. Use a larger STEP."
        )
    return [float(start + k * step) for k in range(steps + 1)]


def _split_at_commas(text: str) -> list[str]:
    """Split at the commas that are outside all brackets."""
    pieces, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == "," and depth == 0:
            pieces.append("")
        else:
            pieces[-1] += character
    return pieces


TEXT = Parsed("text", str)
NUMBER = Parsed("number", parse_number)
NUMBERS = Parsed("a,b,...", parse_numbers)
PERIOD = Parsed("year|day|number", parse_period)
TIMES = Parsed("start:stop:step", parse_times)
QUBITS = Parsed("n|n1,n2,...", parse_qubits)
SHOTS = Parsed("k|inf", parse_shots)
SEED = Parsed("integer", parse_seed)
COPIES = Parsed("k|auto", parse_copies)
JSON_OBJECT = Parsed("json", parse_json_object)
