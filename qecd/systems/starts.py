"""What the times of a start's rows add to them: the phase of a force, and a date."""

import contextlib
import math
from typing import Any

import numpy as np

from qecd._util.arrays import Floats
from qecd._util.messages import warn_user
from qecd.data.clock import Clock
from qecd.data.objects import times_of
from qecd.errors import InputError, PoorFitWarning
from qecd.forecasting.history import Query, cells_in, latest_rows
from qecd.forecasting.succession import is_history
from qecd.forecasting.trajectory import Trajectory

_JITTER = 0.25  # of a step, by which the time between two rows may be off


def query_for(
    x: Any, trajectory: Trajectory, clock: Clock | None, least: int, noise: Floats | None
) -> Query:
    """Read x as ``near`` takes it: at least so many rows, with their times if they have any."""
    times = own_times_of(x, trajectory, clock or plain_clock(trajectory))
    if trajectory.is_forced:
        x = _with_phase(x, times, trajectory, clock, least)
    rows = latest_rows(x, trajectory, least)
    if times is not None:  # as after a row with NaN, the history begins after a missing time
        rows = rows[-max(least, _rows_at_the_step(times, clock, least)) :]
    _warn_unless_history(rows, trajectory, least, noise)
    is_dated = clock is not None and clock.origin is not None
    day = float(times[-1]) if is_dated and times is not None else None
    return Query(rows=rows, noise=noise, day=day)


def own_times_of(x: Any, trajectory: Trajectory, clock: Clock) -> Floats | None:
    """Return the times of a start's rows on a clock, if they say when the last was taken."""
    with contextlib.suppress(InputError):  # rows need no times, so those may be unreadable
        times = clock.own_times(times_of(x, trajectory.coordinates))
        if times is not None and len(times) and np.isfinite(times[-1]):
            return times
    return None


def plain_clock(trajectory: Trajectory) -> Clock:
    """Return the clock of an attractor that keeps none, as that of an array or an ODE."""
    dt, period = trajectory.dt, None
    if trajectory.is_forced:
        phases = trajectory.circles.lower(trajectory.loop.records[0])[:, -1]
        period = math.tau * dt / float((np.diff(phases) % math.tau).mean())
    return Clock(dt=dt, step=dt, period=period)


def refusal_of_phase(name: str, clock: Clock) -> InputError:
    """Say that rows cannot be placed in the period of a force, and what would place them."""
    table = "dates" if clock.origin else "times in a column or an index named t"
    zero = "at the record's t = 0"
    if clock.origin:
        zero = {"year": "at New Year", "day": "at midnight"}.get(
            str(clock.period), f"at {clock.origin.isoformat(' ')}"
        )
    return InputError(
        f"The attractor has a period, so {name} must say when each row was taken. Give a table "
        f"with {table}, or add a last column, phase, in radians from 0 {zero}."
    )


def _warn_unless_history(
    rows: Floats, trajectory: Trajectory, least: int, noise: Floats | None
) -> None:
    scaled_noise = None if noise is None else trajectory.scaled_noise(noise)
    if not is_history(trajectory.scaled(rows), trajectory.scaled_loop, scaled_noise):
        warn_user(
            "The rows of x do not follow one another as the record's do, or are far noisier, "
            "which near(x, noise=...) would say. They "
            f"are read as one history, {_reading(least)}",
            PoorFitWarning,
        )


def _rows_at_the_step(times: Floats, clock: Clock | None, least: int) -> int:
    """Return how many of the latest rows are a step apart. Warn if too few are, or hardly any."""
    if not len(steps := np.diff(times)):
        return 1
    if clock is None:  # the record may have had times in another unit, or none
        usual = float(np.sort(np.abs(steps))[(len(steps) - 1) // 2])
        clock = Clock(dt=usual, step=usual)
    is_off = ~clock.is_step(steps, slack=_JITTER)
    count = len(steps) - int(np.flatnonzero(is_off).max(initial=-1))
    if count < least or (len(steps) > 1 and is_off.all()):
        warn_user(
            f"The times of x step by {steps[is_off][-1]:.6g} where {clock.step:.6g} is due, but "
            f"its rows are read as one history, {_reading(least)}",
            PoorFitWarning,
        )
    return count


def _reading(least: int) -> str:
    latest, each = ("row", "rows") if least == 1 else (f"{least} rows", "histories")
    return (
        f"and the forecast starts from the last {latest}. Give them oldest first, at the record's "
        f"step. For several starts, write [attractor.near(x) for x in {each}], or make a Mixture "
        "of those."
    )


def _with_phase(
    x: Any, times: Floats | None, trajectory: Trajectory, clock: Clock | None, least: int
) -> Any:
    """Return x with the force's phase, unless it has that already or is no rows at all."""
    names, width = trajectory.coordinates, len(trajectory.coordinates) - 1
    if cells_in(x, names, by_position=False).size:
        return x
    cells = cells_in(x, names[:-1])
    is_flat_history = width == 1 and cells.ndim == 1
    if not (cells.shape[-1:] == (width,) or is_flat_history):
        return x
    if times is not None and cells.size == len(times) * width:
        phases = (clock or plain_clock(trajectory)).phases(times)
        return np.ma.column_stack([cells.reshape(-1, width), phases])
    if is_flat_history and len(cells) == 2 * least and not hasattr(x, "values"):
        return x  # each value is followed by its phase
    if clock or cells.shape != (width,):
        raise refusal_of_phase("x", clock or plain_clock(trajectory))
    warn_user(
        "x has no phase, so it is taken at the force's phase 0, as at t = 0. Add the phase, "
        "2πt/period, as its last number.",
        PoorFitWarning,
    )
    return np.ma.hstack([cells, [0.0]])
