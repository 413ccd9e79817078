"""The rows from which a forecast starts, as a user gives them."""

import contextlib
from typing import Any

import numpy as np

from qecd._util.arrays import Floats
from qecd._util.validation import as_real_state, real_array, shown
from qecd.errors import InputError
from qecd.forecasting.trajectory import Trajectory


def latest_rows(x: Any, trajectory: Trajectory, delays: int) -> Floats:
    """Return the rows that make a state, from one row or from a history with the oldest first."""
    names, width = trajectory.coordinates, len(trajectory.coordinates)
    if hasattr(x, "keys") and set(names) <= set(x.keys()):  # a table may have another order
        x = np.transpose([x[name] for name in names])
    elif not callable(values := getattr(x, "values", x)):
        x = values
    rows: Any = np.zeros((0, 0))
    with contextlib.suppress(ValueError, TypeError):
        rows = as_real_state("x", x) if np.iscomplexobj(x) else np.ma.atleast_1d(x)
    if trajectory.is_forced and rows.shape == (width - 1,):
        rows = np.append(rows, 0.0)
    if rows.ndim == 1 and (len(rows) == width or width == 1 or len(rows) == delays * width):
        rows = rows.reshape(-1, width)
    if rows.shape[1:] != (width,) or len(rows) < delays:
        what = f"the latest {delays} rows, oldest first, each with" if delays > 1 else "a row with"
        raise InputError(f"x must be {what} a number for each of {shown(names)}, got {shown(x)}.")
    latest = rows[-delays:]  # a gap in the earlier rows does no harm
    return real_array("x", np.where(np.ma.getmask(latest), np.nan, latest))
