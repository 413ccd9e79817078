"""Cut what a user has recorded into unbroken stretches of evenly spaced rows."""

from typing import Any, NamedTuple

import numpy as np

from qecd._util.arrays import Floats, Labels
from qecd._util.validation import real_number, shown
from qecd.data.objects import as_series
from qecd.data.series import Series, cells_of, end_of, names_of, place_of
from qecd.data.times import with_gaps
from qecd.data.units import library_of, split_unit
from qecd.errors import InputError
from qecd.limits import MAX_ODE_COORDINATES, MIN_LOOP_ROWS

_JITTER = 0.125  # of a step. Months and rounded times stay within it
_SAME_STEP = 0.01


class EvenRecord(NamedTuple):
    """Rows at even steps, some of which may be missing.

    Attributes:
        cells: The values, of shape (rows, columns), with NaN in the gaps.
        ticks: A number for each row, which rises by more than 1 where times are missing.
        dt: The step.
        names: The names of the columns, if they have any.
        series: What the rows were read from, with their times, unless it was a bare array.
        step: The step of those times. It is ``dt``, unless the user gave another.
    """

    cells: Floats
    ticks: Labels
    dt: float
    names: tuple[str, ...] | None
    series: Series | None = None
    step: float | None = None

    def unbroken_rows(self) -> list[Labels]:
        """Return the numbers of the rows in each run of complete ones that no gap breaks."""
        rows = np.flatnonzero(np.isfinite(self.cells).all(axis=1))
        return np.split(rows, 1 + np.flatnonzero(np.diff(self.ticks[rows]) > 1))

    def place_of(self, row: int) -> str:
        """Say where a row stands in the user's file or array."""
        return f"row {row}" if self.series is None else place_of(self.series, row)

    def steps_after(self, row: int) -> int:
        """Return how many steps after a row the record ends, counting those in its gaps."""
        if self.series is None or self.step is None:
            return len(self.cells) - 1 - row
        return round((end_of(self.series) - float(self.series.times[row])) / self.step)

    def stretches(self) -> list[Floats]:
        """Return those runs."""
        return [self.cells[rows] for rows in self.unbroken_rows()]


def even_records(states: Any, dt: Any, *, of_arrays: float | None = None) -> list[EvenRecord]:
    """Return the records that the first two arguments of ``from_trajectory`` describe.

    ``of_arrays`` is a step for those alone that have no times.
    """
    if _is_times_of_several(dt):
        if not hasattr(states, "__len__") or len(states) != len(dt):
            raise InputError(
                f"dt holds the times of {len(dt):,} records, so states must be a list of as many."
            )
        return [_with_times(record, times) for record, times in zip(states, dt, strict=True)]
    if np.ndim(dt):
        return [_with_times(states, dt)]
    if dt is not None and not (dt := real_number("dt", dt)) > 0:
        raise InputError(f"dt must be above 0, got {dt:g}.")
    records = states if _is_several(states) else [states]
    return [_one_record(record, dt, of_arrays) for record in records]


def _is_times_of_several(dt: Any) -> bool:
    """Tell a list of times for each record from one record's times, which may be a column."""
    is_list = isinstance(dt, list | tuple | np.ndarray) and np.iterable(dt)
    return is_list and any(not isinstance(times, str) and np.size(times) > 1 for times in dt[:2])


def _with_times(states: Any, times: Any) -> EvenRecord:
    if _is_several(states):
        raise InputError(
            "states is a list of records, so dt must be one step for all, or a list of the times "
            "of each."
        )
    return _from_series(as_series(times, states), None, has_names=hasattr(states, "columns"))


def _is_several(states: Any) -> bool:
    """Tell a list of records from a list of rows."""
    if not isinstance(states, list | tuple):
        return isinstance(states, np.ndarray) and states.ndim == 3 and len(states) > 0
    try:
        first = states[0]
        if isinstance(first, Series) or np.ndim(first) > 1:
            return True
        return len(set(map(len, states))) > 1 and max(map(len, states)) >= MIN_LOOP_ROWS
    except (IndexError, TypeError, ValueError):
        return False


def _one_record(given: Any, dt: float | None, of_arrays: float | None) -> EvenRecord:
    if isinstance(given, Series) or library_of(given) in ("pandas", "xarray"):
        _require_time_first(np.shape(given.values) if hasattr(given, "ndim") else ())
        is_numbered = not any(isinstance(name, str) for name in getattr(given, "columns", [""]))
        return _from_series(as_series(given, None), dt, has_names=not is_numbered)
    cells = with_gaps("states", split_unit(given)[0])
    if cells.ndim not in (1, 2) or cells.shape[1:] == (0,):
        raise InputError(
            f"states must have the shape (rows, columns), or be a list of such records, got the "
            f"shape {cells.shape}."
        )
    _require_time_first(cells.shape)
    if (dt := dt or of_arrays) is None:
        raise InputError("An array has no times. Give dt, the time between its rows.")
    return EvenRecord(cells[:, None] if cells.ndim == 1 else cells, np.arange(len(cells)), dt, None)


def _require_time_first(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] >= shape[1]:
        return
    if shape[0] < MIN_LOOP_ROWS <= shape[1] or shape[1] > MAX_ODE_COORDINATES:
        raise InputError(
            f"states has {shape[0]:,} row(s) of {shape[1]:,} columns. Time comes first: give "
            "states.T. If these are several records of one column, give states[..., None]."
        )


def _from_series(series: Series, dt: float | None, *, has_names: bool) -> EvenRecord:
    cells, names = cells_of(series), names_of(series) if has_names else None
    if len(series) < 2:
        return EvenRecord(cells, np.arange(len(cells)), dt or 1.0, names, series)
    ticks, step = _grid(series.times)
    has_own_unit = series.origin is None and series.time_unit not in ("row", "day")
    if dt and has_own_unit and abs(dt / step - 1) > _SAME_STEP and abs(step - 1) > 1e-9:
        raise InputError(
            f"dt is {dt:g}, but the record's own times step by {step:.6g}. Leave dt out, or give "
            "the values without their times."
        )
    return EvenRecord(cells, ticks, dt or step, names, series, step)


def _grid(times: Floats) -> tuple[Labels, float]:
    """Return the ticks and the step, if the times are even but for gaps."""
    steps = np.diff(times)
    if steps.min() <= 0:
        raise InputError(
            f"The time {shown(times[steps.argmin()])} comes twice. Keep one row for each time, or "
            "give a list of separate records."
        )
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    is_gap = steps > 1.5 * usual
    ticks = np.append(0, np.cumsum(np.where(is_gap, 2, 1)))
    step = float(steps[~is_gap].mean())
    slips = np.append(0, np.cumsum(np.where(is_gap, 0, steps - step)))
    # Within a stretch, no row may stray from the even grid.
    stretches = np.split(slips, 1 + np.flatnonzero(is_gap))
    if max(map(np.ptp, stretches)) > 2 * _JITTER * step or is_gap.mean() > 0.25:
        raise InputError(
            f"The times are uneven: their steps range from {steps.min():.3g} to {steps.max():.3g}. "
            "A loop needs even ones, though it may have gaps. Resample the record first, as with "
            "scipy.interpolate.CubicSpline, or with t_eval in solve_ivp."
        )
    return ticks, float(f"{step:.12g}")
