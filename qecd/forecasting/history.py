"""The rows from which a forecast starts, as a user gives them."""

import contextlib
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.validation import as_real_state, real_array, shown
from qecd.errors import InputError
from qecd.forecasting.trajectory import Trajectory

_MOST_ROWS = 1024  # that are kept of a history, unless its delays are more


@attrs.frozen(eq=False, kw_only=True)
class Query:
    """What ``near`` was asked.

    Attributes:
        rows: The latest whole rows, oldest first. There may be more than the delays need. The
            state of an analysis has none, and only its day.
        horizon: The time for which the analogues must go on, or ``None`` for the skill's.
        noise: The standard deviation of the rows' error in each coordinate, if one was given.
        day: The date of the last row, as days on the record's clock, if both had dates.
    """

    rows: Floats
    horizon: float | None = None
    noise: Floats | None = None
    day: float | None = None


def cells_in(x: Any, names: Sequence[str], *, by_position: bool = True) -> Any:
    """Return the values in x, which may be masked: by name if it has these. Ragged x has none."""
    columns = getattr(x, "value_columns", ())
    if hasattr(x, "keys") and set(names) <= set(x.keys()):  # a table may have another order
        x = np.transpose([x[name] for name in names])
    elif len(columns) > 1 and set(names) <= set(columns):
        x = x.values[:, [columns.index(name) for name in names]]
    elif not by_position:
        return np.zeros((0, 0))
    elif not callable(values := getattr(x, "values", x)):
        x = values
    with contextlib.suppress(ValueError, TypeError):
        return as_real_state("x", x) if np.iscomplexobj(x) else np.ma.atleast_1d(x)
    return np.zeros((0, 0))


def latest_rows(x: Any, trajectory: Trajectory, least: int) -> Floats:
    """Return the whole rows at the end of a history, oldest first. Too few are refused."""
    names, width = trajectory.coordinates, len(trajectory.coordinates)
    rows = cells_in(x, names)
    if rows.ndim == 1 and (len(rows) == width or width == 1 or len(rows) == least * width):
        rows = rows.reshape(-1, width)
    if rows.shape[1:] != (width,) or len(rows) < least:
        what = f"the latest {least} rows, oldest first, each with" if least > 1 else "a row with"
        raise InputError(f"x must be {what} a number for each of {shown(names)}, got {shown(x)}.")
    rows = rows[-max(least, _MOST_ROWS) :]
    rows = np.where(np.ma.getmask(rows), np.nan, rows)
    with contextlib.suppress(ValueError, TypeError):  # a gap in the earlier rows does no harm
        broken = np.flatnonzero(~np.isfinite(rows[:-least].astype(float)).all(axis=1))
        return real_array("x", rows[1 + broken.max(initial=-1) :])
    return real_array("x", rows[-least:])


def as_noise(noise: Any, trajectory: Trajectory) -> Floats:
    """Return a standard deviation for each coordinate. A force's phase has none, unless given."""
    names = trajectory.coordinates
    measured = len(names) - trajectory.is_forced
    keys = list(noise.keys()) if hasattr(noise, "keys") else []
    if any(isinstance(key, str) for key in keys):
        if not set(names[:measured]) <= set(keys) <= set(names):
            raise InputError(
                f"noise must name each of {shown(names[:measured])}, got {shown(keys)}."
            )
        noise = [noise.get(name, 0) for name in names]
    sizes = real_array("noise", noise)
    if sizes.shape not in ((), (measured,), (len(names),)) or (sizes < 0).any():
        raise InputError(
            "noise must be a standard deviation from 0 on, or one for each of "
            f"{shown(names[:measured])}, got {shown(noise)}."
        )
    sizes = sizes if sizes.ndim else np.full(measured, sizes)
    return np.pad(sizes, (0, len(names) - len(sizes)))
