"""Follow an orbit over ever longer stretches, until it is clear what it does."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NoReturn

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats
from qecd._util.integration import IntegrationError, Integrator, OutOfEvaluationsError
from qecd._util.validation import listed, real_vector, whole_number
from qecd.errors import InputError, NotQuasiperiodicError
from qecd.learning.ode import cycles, tori
from qecd.learning.ode.field import Field
from qecd.learning.ode.fourier_torus import Candidate, FourierTorus
from qecd.learning.ode.stretch import Stretch
from qecd.levels.classical import ClassicalSystem, as_names
from qecd.limits import MAX_ODE_COORDINATES, MAX_SYSTEM_TOLERANCE
from qecd.registers.angles import separation

_MARGIN = 10  # from the measured error to the tolerance, since the test sees only some points
_GOOD_ENOUGH = 1e-6
_CLOSED = 1e-9
_TURNS_FOR_SPECTRA = 50
_LEAST_SAMPLES, _MOST_NUMBERS = 2**10, 2**23
_NUDGE, _PARTED = 1e-9, 0.02


def from_ode(
    fun: Callable[[float, Floats], ArrayLike],
    y0: ArrayLike,
    coordinates: Sequence[str] | None = None,
    dimension: int | None = None,
    *,
    max_evaluations: int = 5 * 10**6,
) -> ClassicalSystem:
    """Find the periodic orbit, 2-torus or 3-torus that an ODE's solution lies on or comes to.

    The result has ``frequencies``, an ``initial_state``, and a ``tolerance``: ten times the error
    on stretches of orbit that were not fitted.

    Args:
        fun: The right-hand side ``fun(t, y)``, as for ``solve_ivp``. It must not depend on t.
        y0: Where the solution starts. It need not be on the attractor.
        coordinates: A name for each component of y. By default ``y1``, ``y2``, ….
        dimension: The number of basic frequencies to insist on, from 1 to 3.
        max_evaluations: How often ``fun`` may be called. This bounds the time.

    Raises:
        NotQuasiperiodicError: If the orbit is chaotic, comes to a fixed point, or blows up, or if
            no torus is found within the evaluations.

    Examples:
        >>> system = from_ode(lambda t, y: (y[1], (1 - y[0] ** 2) * y[1] - y[0]), [0.1, 0])
        >>> round(2 * math.pi / system.frequencies[0], 8)
        6.66328686
    """
    start = real_vector("y0", y0)
    whole_number("The length of y0", len(start), least=1, most=MAX_ODE_COORDINATES)
    default_names = [f"y{k + 1}" for k in range(len(start))]
    names = as_names(default_names if coordinates is None else coordinates)
    if len(names) != len(start):
        raise InputError(f"coordinates must have a name for each of the {len(start)} parts of y0.")
    if dimension is not None:
        whole_number("dimension", dimension, least=1, most=tori.MOST_FREQUENCIES)
    field = Field(fun, start)
    budget = whole_number("max_evaluations", max_evaluations, least=1)

    found = _Search(field, Integrator(field, budget), dimension).run(start)
    if dimension not in (None, count := len(found.candidate.frequencies)):
        raise InputError(f"dimension is {dimension}, but the orbit has {count}. Leave it out.")
    surface, tolerance = found.candidate.surface, _MARGIN * found.error
    foot = surface.at(surface.nearest(start))
    if np.abs(foot - start).max() > tolerance * np.abs(foot).max():
        start = surface.at(np.zeros(count))
    return FourierTorus(
        coordinates=names,
        frequencies=tuple(found.candidate.frequencies.tolist()),
        tolerance=tolerance,
        vector_field=field,
        start=start,
        surface=surface,
    )


@attrs.frozen
class _Tested:
    candidate: Candidate
    error: float


class _Search:
    """The state of one call of :func:`from_ode`."""

    def __init__(self, field: Field, integrator: Integrator, dimension: int | None) -> None:
        self.field, self.integrator, self.dimension = field, integrator, dimension
        self.samples_per_turn = 64
        self.swings: list[float] = []
        self.divergences = 0
        self.best: _Tested | None = None

    def run(self, start: Floats) -> _Tested:
        try:
            for stretch in self.stretches(start):
                if found := self.examine(stretch):
                    return found
        except IntegrationError:
            raise NotQuasiperiodicError(
                "The solution blows up, or meets a point where fun is not finite. Check the signs "
                "in fun, or start elsewhere."
            ) from None
        except OutOfEvaluationsError:
            pass
        return self.best or self.give_up()

    def stretches(self, state: Floats) -> Iterator[Stretch]:
        """Yield stretches that follow each other, each at least twice as long as the last."""
        quickest = self.field.time_scale(state)
        duration, elapsed, turns, scale = quickest, 0.0, 0.0, np.abs(state)
        size = max(np.abs(state).max(), quickest * np.abs(self.field(state)).max())
        while True:
            samples = max(
                _LEAST_SAMPLES, 2 ** math.ceil(math.log2(1 + 2 * turns * self.samples_per_turn))
            )
            samples = min(samples, _MOST_NUMBERS // len(state) // 2 * 2)
            stretch = Stretch.follow(self.integrator, state, duration, samples, scale)
            self.field.require_steady(stretch.states[::16], elapsed + stretch.times[::16])
            self.swings.append(swing := float(stretch.swings.max()))
            if stretch.scale.max() > 1e40 * size:
                raise NotQuasiperiodicError(_UNBOUNDED)
            is_still = swing <= 1e-10 * stretch.scale.max() and duration > 1e9 * quickest
            if is_still or swing <= 1e-10 * min(stretch.scale.max(), max(self.swings) / 1e3):
                self.refuse_fixed_point(stretch.end)
            if swing < 1e-20 * max(self.swings):
                self.refuse_fixed_point(stretch.end)
            yield stretch
            state, scale, turns, elapsed = (
                stretch.end,
                stretch.scale,
                stretch.turns,
                elapsed + duration,
            )
            duration *= 2

    def examine(self, stretch: Stretch) -> _Tested | None:
        if stretch.turns < 4:
            return None
        is_long = stretch.turns >= _TURNS_FOR_SPECTRA
        # A hard orbit may never close to the last digits, so patience ends as the stretches grow.
        closed = max(_CLOSED * (100 if stretch.turns > 200 else 1), 1000 * stretch.noise)
        returns = cycles.near_returns(stretch, self.field(stretch.end))
        normal = cycles.section_normal(self.integrator, stretch, stretch.end)
        for time, _ in [near for near in returns if near.time < stretch.duration / 2][:4]:
            state, period = cycles.poincare_return(
                self.integrator, stretch, stretch.end, time, normal
            )
            if stretch.distance(state, stretch.end) < closed and (
                found := self.cycle(stretch, state, period)
            ):
                return found
        if not is_long:
            return None

        if tori.is_undersampled(stretch):
            self.samples_per_turn = min(2 * self.samples_per_turn, 1024)
        earlier = self.best
        for frequencies in tori.likely_bases(stretch):
            candidate, misfit = tori.fit_torus(stretch, frequencies)
            if misfit < MAX_SYSTEM_TOLERANCE:
                self.test(candidate, stretch, stretch.end, stretch.duration / 8)
            if self.best and self.best.error < _GOOD_ENOUGH:
                return self.best
        if self.best:  # go on while longer stretches improve it
            return self.best if earlier and self.best.error > earlier.error / 3 else None
        if not self.divergences and (found := self.slow_cycle(stretch, returns[:2], closed)):
            return found
        self.look_for_chaos(stretch)
        return None

    def cycle(self, stretch: Stretch, state: Floats, period: float) -> _Tested | None:
        candidate = cycles.fit_cycle(self.integrator, stretch, state, period)
        return self.test(candidate, stretch, state, 3.3 * period)

    def slow_cycle(
        self, stretch: Stretch, returns: Sequence[cycles.Return], closed: float
    ) -> _Tested | None:
        for time, _ in returns:
            # The attempt may be in vain, so it gets no more than the search has had so far.
            left = self.integrator.most_evaluations - self.integrator.evaluations
            helper = Integrator(self.field, min(left, 2 * self.integrator.evaluations))
            try:
                cycle = cycles.shoot_for_cycle(helper, stretch, time, closed / 100)
            except (OutOfEvaluationsError, IntegrationError, np.linalg.LinAlgError):
                cycle = None
            self.integrator.evaluations += helper.evaluations
            if cycle is not None:
                state, period = cycle
                turns = Stretch.follow(
                    self.integrator, state, 4 * period, _LEAST_SAMPLES, stretch.scale
                )
                if turns.swings.max() < 1e-4 * stretch.swings.max():
                    self.refuse_fixed_point(state)
                if found := self.cycle(turns, state, period):
                    return found
        return None

    def test(
        self, candidate: Candidate, stretch: Stretch, state: Floats, duration: float
    ) -> _Tested | None:
        """Measure the error on the orbit that follows, and on short ones all over the torus."""
        surface, frequencies = candidate.surface, candidate.frequencies
        rng, error = np.random.default_rng(0), 0.0
        spread = rng.uniform(0, math.tau, (4, len(frequencies)))
        turn = math.tau / frequencies.max()
        trials = [(state, 0 * frequencies, duration, 64)]
        trials += zip(surface.at(spread), spread, itertools.repeat(turn), itertools.repeat(16))
        for start, origin, length, count in trials:
            times = np.sort(rng.uniform(0, length, count))
            states = self.integrator(start, times, scale=stretch.scale)
            angles = origin + np.outer(times, frequencies)
            apart = np.abs(states - surface.at(angles)).max(axis=1) / np.abs(states).max(axis=1)
            error = max(error, apart.max(), separation(surface.nearest(states), angles).max())
        if _MARGIN * error > MAX_SYSTEM_TOLERANCE:
            return None
        tested = _Tested(candidate, float(error))
        if self.best is None or tested.error < self.best.error:
            self.best = tested
        return tested

    def look_for_chaos(self, stretch: Stretch) -> None:
        """Follow a twin. On a torus it drifts off in proportion to time, and in chaos at once."""
        nudge = (
            _NUDGE * stretch.units * np.random.default_rng(0).choice([-1, 1], len(stretch.units))
        )
        times = stretch.times[16::16]
        twin = self.integrator(stretch.states[0] + nudge, times, scale=stretch.scale)
        has_parted = stretch.distance(twin, stretch.states[16::16]) > _PARTED
        # Once could be a chaotic transient, or a pass close to a saddle.
        self.divergences = self.divergences + 1 if has_parted.any() else 0
        if self.divergences >= 2:
            rate = math.log(_PARTED / _NUDGE) / times[has_parted.argmax()]
            raise NotQuasiperiodicError(
                f"The orbit is chaotic: neighbours part exponentially, at a rate of about "
                f"{rate:.2g}. Only periodic and quasiperiodic orbits can be embedded. Try other "
                "parameters, or another y0."
            )

    def refuse_fixed_point(self, state: Floats) -> NoReturn:
        shown = listed([f"{x:.4g}" for x in state.round(9) + 0.0], most=8)
        raise NotQuasiperiodicError(
            f"The orbit comes to rest at a fixed point, near ({shown}), so it has no frequency. "
            "Start elsewhere if that point is unstable, or remove the damping."
        )

    def give_up(self) -> NoReturn:
        ratios = [b / a for a, b in itertools.pairwise(self.swings[-5:]) if a]
        if len(ratios) == 4 and min(ratios) > 1.3:
            raise NotQuasiperiodicError(_UNBOUNDED)
        doing = "may have more than three frequencies, be weakly chaotic, or still be settling"
        if len(ratios) == 4 and max(ratios) < 1 and ratios[-1] < 0.9:
            doing = "keeps shrinking, probably to a fixed point"
        raise NotQuasiperiodicError(
            f"No cycle or torus was found in {self.integrator.most_evaluations:,} evaluations of "
            f"fun. The orbit {doing}. Raise max_evaluations, or start nearer the attractor."
        )


_UNBOUNDED = (
    "The solution blows up: it grows without bound. If the growing coordinate is an angle, replace "
    "it by its cosine and its sine."
)
