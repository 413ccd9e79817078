"""Turn a chaotic orbit into an attractor: a long loop, at steps that suit its shape."""

import math

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.coordinates import Circles, without_zeros
from qecd._util.integration import IntegrationError, OutOfEvaluationsError
from qecd.errors import NotQuasiperiodicError, TooLargeError
from qecd.forecasting.diagnosis import warn_of_poor_record
from qecd.forecasting.forecaster import Forecaster
from qecd.forecasting.trajectory import Trajectory, require_size
from qecd.learning.ode.solver import Solver, integrator_of
from qecd.learning.ode.stretch import Stretch
from qecd.limits import (
    MAX_LOOP_CELLS,
)
from qecd.systems import Attractor
from qecd.systems.tabulated import Equations

_TURNS, _MOST_ROWS = 1000, 250_000  # unless a duration is given
_ROWS_A_TURN = (64, 128, 256, 512, 1024)
_TRIAL_TURNS = 32
_SMOOTH = 0.02  # the largest fourth difference, as a share of a coordinate's swing
_RTOL = 1e-10
_AT_REST = 1e-7  # a swing below this share of its scale is the integrator's


def attractor_of(
    solver: Solver, stretch: Stretch, names: tuple[str, ...], y0: Floats, duration: float | None
) -> Attractor:
    """Go on from the end of a stretch in which the orbit was seen to be chaotic."""
    old = solver.field.chart
    solver.field = field = attrs.evolve(solver.field, chart=old.circles)
    if len(old.logs):  # a loop's rows have no logarithms
        stretch = stretch.in_chart(old, field.chart)

    def follow(dt: float, rows: int) -> Floats:
        times = dt * np.arange(1, rows + 1, dtype=float)
        try:
            return solver(stretch.end, times, scale=stretch.scale, rtol=_RTOL)
        except OutOfEvaluationsError:
            raise TooLargeError(
                f"Following the chaotic orbit for a time of {times[-1]:.3g} takes more than "
                f"{solver.most_evaluations:,} evaluations of fun. Raise max_evaluations, or "
                "give a shorter duration."
            ) from None
        except IntegrationError:
            raise NotQuasiperiodicError(
                "The orbit is chaotic for a while, and then blows up. It has no attractor here."
            ) from None

    turn = stretch.turn
    for count in _ROWS_A_TURN:  # spikes need more rows than a sine does
        trial = follow(dt := turn / count, _TRIAL_TURNS * count)
        if (np.abs(np.diff(trial, 4, axis=0)) <= _SMOOTH * stretch.units).all():
            break
    rows = min(_TURNS * count, _MOST_ROWS, MAX_LOOP_CELLS // len(stretch.end))
    if duration is not None:
        rows = math.ceil(min(duration / dt, 1e18))
    require_size(rows, len(stretch.end))

    points, scale = follow(dt, rows), without_zeros(stretch.scale)
    trajectory = Trajectory.of(
        [np.where(np.ptp(points, axis=0) < _AT_REST * scale, points[-1], points)],
        coordinates=names,
        dt=dt,
        circles=Circles(old.places, old.centres).centred_on(points, y0),
        is_forced=field.force is not None,
        rest_scales=scale,
    )
    forecaster = Forecaster.of(trajectory, delays=1, is_flow=True)
    warn_of_poor_record(forecaster, may_drift=False)
    return Attractor(forecaster, y0, Equations(field.of_state, integrator_of(field)))
