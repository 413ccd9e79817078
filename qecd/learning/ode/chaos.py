"""Follow a chaotic orbit for long enough, and finely enough, to make an attractor of it."""

import math

import numpy as np

from qecd._util.arrays import Floats
from qecd._util.coordinates import without_zeros
from qecd._util.integration import IntegrationError, Integrator, OutOfEvaluationsError
from qecd.errors import NotQuasiperiodicError, TooLargeError
from qecd.forecasting.forecaster import Forecaster
from qecd.forecasting.trajectory import Trajectory, require_size
from qecd.learning.ode.field import Field
from qecd.learning.ode.stretch import Stretch
from qecd.limits import MAX_LOOP_CELLS
from qecd.systems import Attractor
from qecd.systems.tabulated import Equations

_TURNS, _MOST_ROWS = 1000, 250_000  # unless a duration is given
_ROWS_A_TURN = (64, 128, 256, 512, 1024)
_TRIAL_TURNS = 32
_SMOOTH = 0.02  # the largest fourth difference, as a share of a coordinate's swing
_RTOL = 1e-10
_AT_REST = 1e-7  # a swing below this share of its scale is the integrator's


def attractor_of(
    field: Field,
    integrator: Integrator,
    stretch: Stretch,
    *,
    names: tuple[str, ...],
    y0: Floats,
    duration: float | None,
) -> Attractor:
    """Go on from the end of a stretch in which the orbit was seen to be chaotic."""

    def follow(dt: float, rows: int) -> Floats:
        times = dt * np.arange(1, rows + 1, dtype=float)
        try:
            return integrator(stretch.end, times, scale=stretch.scale, rtol=_RTOL)
        except OutOfEvaluationsError:
            raise TooLargeError(
                f"Following the chaotic orbit for a time of {times[-1]:.3g} takes more than "
                f"{integrator.most_evaluations:,} evaluations of fun. Raise max_evaluations, or "
                "give a shorter duration."
            ) from None
        except IntegrationError:
            raise NotQuasiperiodicError(
                "The orbit is chaotic for a while, and then blows up. It has no attractor here."
            ) from None

    turn = stretch.duration / stretch.turns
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
        circles=field.circles.centred_on(points, y0),
        is_forced=field.period is not None,
        rest_scales=scale,
    )
    forecaster = Forecaster.of(trajectory, delays=1)
    forecaster.warn_of_poor_record()
    return Attractor(forecaster, y0, Equations(field.of_state))
