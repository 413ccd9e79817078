"""Recognize the orbits that lie on no torus, and say what they do instead."""

import itertools
import math
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from qecd._util.arrays import Floats
from qecd._util.coordinates import without_zeros
from qecd._util.integration import Integrator
from qecd._util.validation import listed
from qecd.errors import InputError, NotQuasiperiodicError
from qecd.learning.ode import tori
from qecd.learning.ode.field import Field
from qecd.learning.ode.settings import SETTINGS
from qecd.learning.ode.stretch import Stretch

_NEAR_OVERFLOW = 1e150


class ChaosError(NotQuasiperiodicError):
    """The orbit is chaotic."""


class Watch:
    """Sees each stretch of one orbit, and raises :class:`NotQuasiperiodicError` when it can."""

    def __init__(self, field: Field, names: Sequence[str]) -> None:
        self.field, self.names = field, names
        self.divergences = 0
        self._swings: list[Floats] = []
        self._first_scale: Floats | None = None
        self._most_motion = 0.0
        self._speeds = np.zeros(len(names))
        self._before: Stretch | None = None
        self._count = 0

    def require_angles(self, stretch: Stretch) -> None:
        """Refuse a coordinate that is said to be an angle, if fun does not repeat in it."""
        for place in self.field.circles.places.tolist():
            if not self.field.repeats_in(place, stretch.states[::64]):
                raise InputError(
                    f"angles names {self.names[place]}, but fun changes when that gains 2π. An "
                    "angle must be in radians: rescale it so that a full turn is 2π."
                )

    def look_at(self, stretch: Stretch, is_endless: bool) -> None:
        """Refuse an orbit that is at rest or unbounded. An endless stretch shows any motion."""
        motion, scale = stretch.motion, without_zeros(stretch.scale)
        self._swings.append(stretch.swings)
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

    def look_for_chaos(self, integrator: Integrator, stretch: Stretch) -> None:
        """Follow a twin. On a torus it drifts off in proportion to time, and in chaos at once."""
        signs = np.random.default_rng(0).choice([-1, 1], len(stretch.units))
        nudge = SETTINGS.twin_nudge * stretch.units * signs * (stretch.scales.own > 0)
        times = stretch.times[16::16]
        twin = integrator(stretch.states[0] + nudge, times, scale=stretch.scale)
        has_parted = stretch.distance(twin, stretch.states[16::16]) > SETTINGS.twin_parted
        # Once could be a chaotic transient, or a pass close to a saddle.
        self.divergences = self.divergences + 1 if has_parted.any() else 0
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
        state = self.field.circles.lower(np.where(is_zero, 0.0, stretch.end))
        raise NotQuasiperiodicError(
            f"The orbit comes to rest at a fixed point, near "
            f"({listed([f'{x:.4g}' for x in state], most=8)}), so it has no frequency. "
            "Start elsewhere if that point is unstable, or remove the damping."
        )

    def give_up(self, evaluations: int) -> NoReturn:
        """Say what the orbit was doing when the evaluations ran out."""
        doing = "may have more than three frequencies, be weakly chaotic, or still be settling"
        if len(self._swings) >= 5:
            with np.errstate(all="ignore"):
                ratios = np.array([b / a for a, b in itertools.pairwise(self._swings[-5:])])
            if (grows := (ratios > 1.3).all(axis=0)).any():
                self._refuse_unbounded(int(grows.argmax()))
            if not ((ratios >= 1).any() or (ratios[-1] >= 0.9).any()):
                doing = "keeps shrinking, probably to a fixed point"
        raise NotQuasiperiodicError(
            f"No cycle or torus was found in {evaluations:,} evaluations of fun. The orbit "
            f"{doing}. Raise max_evaluations, or start nearer the attractor."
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
            if all(self.field.repeats_in(place, points, turns) for turns in (1, far)):
                name = self.names[place]
                raise NotQuasiperiodicError(
                    f"{name} grows without bound, but fun repeats each time it gains 2π: it is an "
                    f"angle that winds. Give angles=[{name!r}], and the search follows its cosine "
                    "and its sine."
                )

    def _refuse_unbounded(self, place: int) -> NoReturn:
        name = self.names[place % len(self.names)]
        raise NotQuasiperiodicError(
            f"The solution blows up: {name} grows without bound. If it is an angle, write it in "
            f"radians and give angles=[{name!r}]."
        )
