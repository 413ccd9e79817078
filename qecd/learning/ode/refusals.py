"""Recognize the orbits that lie on no torus, and say what they do instead."""

import contextlib
import itertools
import math
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from qecd._util.arrays import Floats
from qecd._util.coordinates import without_zeros
from qecd._util.validation import listed, roughly
from qecd.errors import InputError, NotQuasiperiodicError
from qecd.learning.ode import confirmation, tori
from qecd.learning.ode.settings import SETTINGS
from qecd.learning.ode.solver import Solver
from qecd.learning.ode.stretch import Stretch
from qecd.limits import MAX_SYSTEM_TOLERANCE

_NEAR_OVERFLOW = 1e150
_AMPLE = 10**5  # evaluations
_ORDINARY = 30  # times the largest so far
_SLIDING = (
    "If fun jumps with the state, as dry friction or a thermostat does, the solution may slide "
    "along the jump: smooth it, as with np.tanh(v / width) for np.sign(v)."
)


class ChaosError(NotQuasiperiodicError):
    """The orbit is chaotic."""


class Watch:
    """Sees each stretch of one orbit, and raises :class:`NotQuasiperiodicError` when it can."""

    def __init__(self, solver: Solver, names: Sequence[str]) -> None:
        self.solver, self.names = solver, names
        self.divergences = 0  # the stretches in a row on which a twin has parted
        self.was_sensitive = False  # whether one ever has
        self._swings: list[Floats] = []
        self._first_scale: Floats | None = None
        self._most_motion = 0.0
        self._speeds = np.zeros(len(names))
        self._before: Stretch | None = None
        self._latest: Stretch
        self._count = 0

    def require_angles(self, stretch: Stretch) -> None:
        """Refuse a coordinate that is said to be an angle, if fun does not repeat in it."""
        for place in self.solver.field.angles.tolist():
            if not self.solver.field.repeats_in(place, stretch.states[::64]):
                raise InputError(
                    f"angles names {self.names[place]}, but fun changes when that gains 2π. An "
                    "angle must be in radians: rescale it so that a full turn is 2π."
                )

    def look_at(self, stretch: Stretch, is_endless: bool) -> None:
        """Refuse an orbit that is at rest or unbounded. An endless stretch shows any motion."""
        motion, scale = stretch.motion, without_zeros(stretch.scale)
        self._swings.append(stretch.swings)
        self._latest = stretch
        self._first_scale = scale if self._first_scale is None else self._first_scale
        self._most_motion = max(self._most_motion, motion.max())
        has_moved = self._most_motion > 1000 * SETTINGS.still
        if motion.max() <= SETTINGS.still and (has_moved or is_endless):
            self.refuse_fixed_point(stretch)
        moving = np.flatnonzero(motion > motion.max() / 1000)
        growth = scale[moving] / SETTINGS.unbounded > self._first_scale[moving]
        if len(moving) and growth.all():
            self._refuse_unbounded(moving[0])
        if scale.max() > _NEAR_OVERFLOW:
            self._refuse_unbounded(int(scale.argmax()))
        self._look_for_winding(stretch)

    def look_for_chaos(self, stretch: Stretch) -> None:
        """Follow a twin. On a torus it drifts off in proportion to time, and in chaos at once."""
        signs = np.random.default_rng(0).choice([-1, 1], len(stretch.units))
        nudge = SETTINGS.twin_nudge * stretch.units * signs * (stretch.scales.own > 0)
        field, start = self.solver.field, np.abs(stretch.states[0])
        is_deep = field.is_held(start) & (start < stretch.units)
        is_deep[field.chart.logs] = False
        nudge[is_deep] *= (start / stretch.units)[is_deep]  # more would be no small nudge for it
        if field.force:
            nudge[[field.phase, -1]] = 0
        times, orbit = stretch.times[::16], stretch.states[::16]
        twin = self.solver(orbit[0] + nudge, times, scale=stretch.scale)
        has_parted = stretch.distance(twin, orbit) > SETTINGS.twin_parted
        twins = np.array([orbit, twin])[:, : has_parted.argmax() + 1 if has_parted.any() else None]
        confirmation.require_true_parting(self.solver, stretch, times[1], twins)
        # Once could be a chaotic transient, or a pass close to a saddle.
        self.divergences = self.divergences + 1 if has_parted.any() else 0
        self.was_sensitive |= self.divergences > 0
        if self.divergences >= 2:
            e_folds = math.log(SETTINGS.twin_parted / SETTINGS.twin_nudge)
            raise ChaosError(
                f"The orbit is chaotic: neighbours part exponentially, at a rate of about "
                f"{e_folds / times[has_parted.argmax()]:.2g}. It lies on no torus. Give "
                "chaos=True to forecast it from a long loop, or try other parameters."
            )

    def count_frequencies(self, stretch: Stretch) -> None:
        """Refuse an orbit whose lasting lines need too many frequencies, twice in a row."""
        before, self._before = self._before, stretch
        basis = tori.lasting_basis(stretch, before) if before else ()
        count, self._count = self._count, len(basis)
        if count == len(basis) > tori.MOST_FREQUENCIES:
            at_least = "at least " if count == tori.MOST_COUNTED else ""
            raise NotQuasiperiodicError(
                f"The orbit has {at_least}{count} frequencies, and from_ode cannot take more than "
                "three frequencies. Use qecd.systems.CoupledOscillators for masses on linear "
                "springs, a Product for independent parts, or a subclass of ClassicalSystem."
            )

    def refuse_fixed_point(self, stretch: Stretch) -> NoReturn:
        """Say that the orbit has come to rest at the end of this stretch."""
        scales = stretch.scales
        is_zero = np.abs(stretch.end) < 1e-9 * np.maximum(scales.own, scales.drives)
        state = self.solver.field.chart.lower(np.where(is_zero, 0.0, stretch.end))
        raise NotQuasiperiodicError(
            f"The orbit comes to rest at a fixed point, near "
            f"({listed([f'{x:.4g}' for x in state], most=8)}), so it has no frequency. "
            "Start elsewhere if that point is unstable. For the way there, use solve_ivp."
        )

    def refuse_failure(self, ys: Floats) -> NoReturn:
        """Say why the integrator could not go on, after an orbit through these values of y."""
        field, is_ordinary = self.solver.field, False
        last = self.solver.last_tried[: ys.shape[1]]
        last = np.where(np.isin(np.arange(len(last)), field.chart.places), ys[-1], last)
        with np.errstate(all="ignore"), contextlib.suppress(ArithmeticError, ValueError):
            rows = [np.append(y, field.fun(0.0, y)) for y in [*ys[:: 1 + len(ys) // 32], last]]
            is_ordinary = bool(
                (np.abs(rows[-1]) <= _ORDINARY * np.abs(rows[:-1]).max(axis=0)).all()
            )
        if is_ordinary:
            raise NotQuasiperiodicError(
                f"The integration cannot get past y = {roughly(last)}, though fun is finite there. "
                f"{_SLIDING}"
            )
        raise NotQuasiperiodicError(
            "The solution blows up, or meets a point where fun is not finite. Check the signs in "
            "fun, or start elsewhere."
        )

    def give_up(self, misfit: float, is_stuck: bool) -> NoReturn:
        """Say what the orbit was doing when the evaluations ran out."""
        field, evaluations = self.solver.field, self.solver.most_evaluations
        most = (
            "two frequencies, the most under a force that jumps"
            if field.has_stops
            else "three frequencies"
        )
        doing = f"may have more than {most}, be weakly chaotic, or still be settling"
        if misfit < MAX_SYSTEM_TOLERANCE:
            doing = f"seems to lie on a torus, but the best fit still misses it by {misfit:.1g}"
        longer = " or max_step" if field.max_step < math.inf else ""
        if is_stuck and not longer and evaluations >= _AMPLE:
            raise NotQuasiperiodicError(
                f"The integration makes no headway: its steps became so short that {evaluations:,} "
                f"evaluations of fun did not suffice. {_SLIDING} Else raise max_evaluations."
            )
        if len(self._swings) >= 5:
            with np.errstate(all="ignore"):
                ratios = np.array([b / a for a, b in itertools.pairwise(self._swings[-5:])])
            if (grows := (ratios > 1.3).all(axis=0)).any():
                self._refuse_unbounded(int(grows.argmax()))
            if not ((ratios >= 1).any() or (ratios[-1] >= 0.9).any()):
                doing = "keeps shrinking, probably to a fixed point"
        raise NotQuasiperiodicError(
            f"No cycle or torus was found in {evaluations:,} evaluations of fun. The orbit "
            f"{doing}. Raise max_evaluations{longer}, or start nearer the attractor."
        )

    def _look_for_winding(self, stretch: Stretch) -> None:
        """Refuse a coordinate that keeps its pace over many turns, if fun repeats in each."""
        moved = (stretch.end - stretch.states[0])[: len(self.names)]
        earlier, self._speeds = self._speeds, moved / stretch.duration
        keeps_pace = np.abs(self._speeds - earlier) < np.abs(earlier) / 20
        has_wound = np.abs(moved) > math.tau * SETTINGS.winding_turns
        points = stretch.states[:: len(stretch.states) // 16]
        for place in np.flatnonzero(keeps_pace & has_wound).tolist():
            far = round(100 * abs(moved[place]))
            if all(self.solver.field.repeats_in(place, points, turns) for turns in (1, far)):
                name = self.names[place]
                raise NotQuasiperiodicError(
                    f"{name} grows without bound, but fun repeats each time it gains 2π: it is an "
                    f"angle that winds. Give angles=[{name!r}], and the search follows its cosine "
                    "and its sine. If it is a running total, leave it out."
                )

    def _refuse_unbounded(self, place: int) -> NoReturn:
        name = self.names[place % len(self.names)]
        confirmation.require_true_growth(self.solver, self._latest)
        raise NotQuasiperiodicError(
            f"The solution blows up: {name} grows without bound. If it is an angle, write it in "
            f"radians and give angles=[{name!r}]."
        )
