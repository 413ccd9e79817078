"""The shape of a system's set of states, as far as checks and runs need to know it.

Each system has one :class:`Geometry`. Code that serves every kind of system asks that object.
"""

import functools
import math
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats, Values
from qecd._util.coordinates import Scales, response
from qecd._util.integration import TIGHT, IntegrationError, Integrator
from qecd._util.messages import warn_user
from qecd._util.validation import Default, real_vector
from qecd.algebra.observable import Observable, Piecewise
from qecd.errors import HorizonWarning, InputError, TooLargeError
from qecd.levels.conjugacy import (
    Conjugacy,
    Point,
    angles_at,
    angles_of,
    flow_of,
    foot_of,
    frequencies_of,
    shortest_period,
    spread_angles,
    states_at,
    torus_scales,
)
from qecd.levels.far_times import climb, reach_of, until_trouble
from qecd.levels.von_mises import VonMisesComponent
from qecd.limits import EXACT_TOLERANCE, HARMLESS_DRIFT, MAX_FLOW_EVALUATIONS, MAX_SYSTEM_TOLERANCE
from qecd.registers.angles import rotate, separation
from qecd.registers.probes import probe_angles

_TURNS_FOR_DRIFT = 64
_NO_SOLVER = 1e-13  # radians after one turn, which only a formula reaches
_ROUNDING = 2e-12  # relative, and ample for a long calculation

_LATER_HALF = np.array([0.53, 0.61, 0.67, 0.74, 0.79, 0.87, 0.92, 1])
_TURNS_BEFORE_SKIPPING = 32
_PATIENCE = 512  # turns, after which each stretch must narrow the gap
_NARROWING = 0.9

_STEPS_TO_COMPARE = (256, 512, 1024, 2048)  # from 19 turns; slow beats need more
_STEADY = 0.003
_MOST_SWING = 1000  # of the gap along an orbit on another torus
_SECONDS_FOR_A_CAUSE = 2.0


class Visit(NamedTuple):
    """A state of an orbit, and when the orbit is there."""

    state: Floats
    time: float


@attrs.frozen(kw_only=True)
class Approach:
    """What it takes to follow orbits to one torus.

    Attributes:
        follow: Gives the orbit of a state, at an array of times.
        gap: Gives a state's distance from the torus.
        allowed: The gap at which an orbit has joined it.
        period: The shortest period of the torus.
        skip: Gives the end of an approach that is too slow to follow, or else ``None``.
    """

    follow: Callable[[Floats, Floats], Floats]
    gap: Callable[[Floats], float]
    allowed: float
    period: float
    skip: Callable[[Floats], Visit | None] = lambda state: None

    def arrival(self, state: Floats) -> Visit | None:
        """Return where and when the orbit of a state is on the torus, if it gets there."""
        try:
            return self._arrival(state)
        except (IntegrationError, TooLargeError):
            return None

    def _arrival(self, state: Floats) -> Visit | None:
        elapsed, earlier_gap = 0.0, math.inf
        while True:
            step = elapsed or self.period
            orbit = self.follow(state, step * _LATER_HALF)
            state, elapsed, gap = orbit[-1], elapsed + step, max(map(self.gap, orbit))
            turns = round(elapsed / self.period)
            if gap <= self.allowed:
                return Visit(state, elapsed)
            if turns == _TURNS_BEFORE_SKIPPING and (end := self.skip(state)):
                return Visit(end.state, elapsed + end.time)
            if turns >= _PATIENCE and not gap < _NARROWING * earlier_gap:
                return None
            earlier_gap = gap


@attrs.frozen(eq=False)
class Geometry:
    """How to measure distances on a system, where to probe it, and how far to trust its flow.

    This class serves any smooth torus, through its public methods. An attractor has a subclass.

    Attributes:
        system: The system.
        overrides_flow: Whether its class has a ``flow`` of its own.
        is_smooth: Whether states vary smoothly with the angles, so that Fourier series converge.
        defaults: The options of ``embed`` and ``run`` that suit it, if not the usual ones.
    """

    system: Conjugacy
    overrides_flow: bool

    is_smooth: ClassVar[bool] = True
    defaults: ClassVar[Mapping[str, str]] = {}

    @property
    def has_own_flow(self) -> bool:
        """Whether ``evolve`` moves a probe by other means than rotating its angles."""
        return self.overrides_flow or hasattr(self.system, "vector_field")

    @property
    def last_time(self) -> float:
        """The time from which the system is known not to describe its equations."""
        return math.inf

    def parts(self) -> list["Geometry"]:
        """Return the geometry of each system in this one that moves by itself."""
        return [self]

    def scales(self) -> Scales:
        """Return each coordinate's typical size, in which errors of that coordinate count."""
        # A user may change a system's parameters, so the key tells its present shape.
        system, known = self.system, vars(self.system).setdefault("_known_scales", {})
        key = frequencies_of(system), states_at(system, np.ones(system.dimension)).tobytes()
        if key not in known:
            known[key] = self._measure_scales()
        scales: Scales = known[key]
        return scales

    def gap(self, first: Floats, second: Floats) -> float:
        """Return the largest difference between two states, with each coordinate in its scale."""
        return float(self.scales().relative(first - second).max())

    def separation(self, first: Floats, second: Floats) -> Floats:
        """Return the distance between the states at two arrays of angles."""
        return np.asarray(separation(first, second).max(axis=-1))

    def point_at(self, angles: Floats) -> Floats | Point:
        """Return the state at these angles, such that ``angles_of`` gives them back."""
        return states_at(self.system, angles)

    def safe_to_probe(self, angles: Floats) -> Floats:
        """Return these angles, moved away from any place where a right system would fail checks."""
        return angles

    def mean(self, f: Observable, component: VonMisesComponent, advances: Floats) -> Values:
        """Return the mean of f under a von Mises law, with its centre moved by each advance."""
        if isinstance(f, Piecewise):  # no Fourier series holds a jump
            points = component.quadrature_points()
            if not component.concentrations.any():  # the uniform law does not move
                return np.full(len(advances), f.at(points).mean())
            return np.array([f.at(points + advance).mean() for advance in advances])
        blurred = f.scale_modes(
            lambda modes: np.asarray(math.prod(map(component.damping, range(f.dimension), modes.T)))
        )
        return blurred.at(component.angles + advances)

    def probe_points(self) -> list[Any]:
        """Return two states, about a quarter turn apart."""
        return list(map(self.point_at, self.safe_to_probe(probe_angles(self.system.dimension))))

    def gap_to_torus(self, state: Floats) -> float:
        """Return the gap from a state to the point of the torus that has the same angles."""
        return self.gap(state, foot_of(self.system, state))

    def contains(self, state: Floats) -> bool:
        """Tell whether a state lies on the torus, as nearly as the system's tolerance asks."""
        foot, allowed = foot_of(self.system, state), EXACT_TOLERANCE + self.system.tolerance
        # No coordinate's scale is below its value, so this mostly saves measuring the scales.
        is_plain = (np.abs(state - foot) <= allowed * np.abs(foot)).all()
        return bool(is_plain) or self.gap(state, foot) <= allowed

    def orbit(self, state: Floats, times: Floats) -> Floats:
        """Return the flow of a state at an array of times, with the coordinates last."""
        self.require_times(times)
        if hasattr(self.system, "vector_field") and not self.overrides_flow:
            return self.integrate(state, times)
        orbit = np.array([flow_of(self.system, state, t) for t in times.ravel().tolist()])
        return orbit.reshape(*times.shape, len(state))

    def integrate(self, state: Floats, t: ArrayLike, rtol: float = TIGHT) -> Floats:
        """Integrate the system's ``vector_field`` to a time, or to many, once in each direction."""
        self.require_times(t)
        _rates_of(self.system, state)
        times, scale = np.ravel(t), self.scales().resolvable
        orbit = np.full((len(times), len(state)), state, dtype=float)
        order = np.argsort(np.abs(times))
        for side in (order[times[order] > 0], order[times[order] < 0]):
            if len(side):
                orbit[side] = self.integrator()(state, times[side], scale=scale, rtol=rtol)
        return orbit.reshape(*np.shape(t), len(state))

    def integrator(self) -> Callable[..., Floats]:
        """Return what integrates ``vector_field``. It is called as an :class:`Integrator` is."""
        system: Any = self.system
        return Integrator(system.vector_field, MAX_FLOW_EVALUATIONS)

    def require_times(self, times: ArrayLike) -> None:
        """Refuse times at which the equations are no longer those that the system was found in."""
        last, latest = min(part.last_time for part in self.parts()), np.max(times, initial=0.0)
        if latest > last * (1 + EXACT_TOLERANCE):
            raise TooLargeError(
                f"The function that from_ode was given changes at t = {last:.6g}, so {self.system} "
                f"says nothing of t = {latest:.6g}. Use earlier times. For later ones, call "
                "from_ode again, with the function as it is afterwards, from the state then."
            )

    def approach(self) -> Approach:
        """Return the means to follow an orbit until it joins the torus."""
        allowed, period = EXACT_TOLERANCE + self.system.tolerance, shortest_period(self.system)
        return Approach(follow=self.orbit, gap=self.gap_to_torus, allowed=allowed, period=period)

    def is_on_another_torus(self, state: Floats) -> bool:
        """Tell whether a state's orbit keeps its distance from the torus, as at another energy."""
        if not self.has_own_flow:
            return False
        system, follow = self.system, self.approach().follow
        # A flow starts anew for each time, but one integration serves many.
        times = np.arange(1, 2 if self.overrides_flow else 33) * shortest_period(system) / 13.7
        first_gap, deadline = self.gap_to_torus(state), time.thread_time() + _SECONDS_FOR_A_CAUSE
        gaps: list[float] = []
        strides: list[float] = []  # these show an orbit that creeps away from a point of rest
        with until_trouble():
            while len(gaps) < _STEPS_TO_COMPARE[-1] and time.thread_time() < deadline:
                orbit = follow(state, times)
                gaps += map(self.gap, orbit, states_at(system, angles_at(system, orbit)))
                strides += map(self.gap, orbit, [state, *orbit])
                state = orbit[-1]
                if gaps[-1] < first_gap / _MOST_SWING or strides[-1] <= EXACT_TOLERANCE:
                    break
                if len(gaps) in _STEPS_TO_COMPARE and _is_steady(gaps) and _is_steady(strides):
                    return True
        return False

    def preferred(self, option: str, value: Any) -> Any:
        """Return an option's value or, if the user left it out, the one that suits the system."""
        return self.defaults.get(option, str(value)) if isinstance(value, Default) else value

    def require_modes(self, what: str, remedy: str) -> None:
        """Refuse something that needs the Fourier modes of observables, if they are of no use."""
        if not self.is_smooth:
            raise InputError(
                f"{what} works on Fourier modes, which the seams of {self.system} spoil. {remedy}"
            )

    def flow_error(self, state: Floats, t: float) -> float:
        """Bound how far the inexactness of the system and its flow moves Φ^t(state)."""
        system, error = self.system, self.system.tolerance
        if self.has_own_flow:  # it forms αt in floats
            error += 4 * sys.float_info.epsilon * abs(t) * max(map(abs, frequencies_of(system)))
        if hasattr(system, "vector_field"):  # a far looser integration bounds a tight one's error
            tight, loose = (self.integrate(state, t, rtol) for rtol in (TIGHT, 100 * TIGHT))
            error += separation(angles_of(system, tight), angles_of(system, loose)).max()
        return error

    def parting(self, state: Floats, t: float) -> float:
        """Return how far the flow of a state is from its rotation, along the torus or off it."""
        system, moved = self.system, flow_of(self.system, state, t)
        rotated = rotate(angles_of(system, state), frequencies_of(system), t)
        turn = float(self.separation(angles_of(system, moved), rotated))
        return max(turn, self.gap_to_torus(moved))

    def rounding_error(self, state: Floats, t: float) -> float:
        """Bound what rounding does to the flow's angles, whose rates may depend on the state."""
        system = self.system
        ends = [angles_of(system, flow_of(system, x, t)) for x in (state, state * (1 + _ROUNDING))]
        return float(self.separation(*ends)) + _ROUNDING * math.tau * t / shortest_period(system)

    def check_run(
        self, start: Sequence[VonMisesComponent], times: Floats, shape: tuple[int, ...]
    ) -> None:
        """Warn if a run from this start, on registers of this shape, cannot be trusted."""
        self.warn_of_drift(states_at(self.system, start[0].angles), times)

    def check_estimate(
        self, f: Observable, start: Sequence[VonMisesComponent], times: Floats
    ) -> None:
        """Warn if such a run cannot be trusted for this observable. On a torus all are alike."""

    def warn_of_drift(self, x: Floats, times: Floats) -> None:
        """Warn if by these times the angles may part from the flow by more than is tolerated."""
        tolerance = self.system.tolerance
        farthest, allowed = float(np.abs(times).max()), max(tolerance, HARMLESS_DRIFT)
        rate = self.drift_rate(x, farthest) if tolerance and farthest else 0.0
        if (drift := farthest * rate) > allowed:
            warn_user(
                f"The tolerance of {self.system} covers times up to about {allowed / rate:.2g}. "
                f"By |t| = {farthest:.3g} its angles may be off by {drift:.1g} radians, in `exact` "
                "too. Use shorter times, or start from a later state of the true orbit.",
                HorizonWarning,
            )
        elif self.overrides_flow:
            self._warn_of_parting(x, farthest)

    def _warn_of_parting(self, x: Floats, farthest: float) -> None:
        """Follow the flow to a run's last time, since a map's first step may come at any time."""
        system, (near, far) = self.system, reach_of(self.system)
        if farthest <= near:
            return

        is_formula = False
        with until_trouble():
            is_formula = self.parting(x, near) <= _NO_SOLVER

        def allowed(t: float) -> float:
            # As far as the checks go, they have found any step. So a small gap there is a solver's.
            is_excused = t <= far and not is_formula
            return 2 * system.tolerance + (MAX_SYSTEM_TOLERANCE if is_excused else HARMLESS_DRIFT)

        def beyond_rounding(t: float) -> float:
            error = self.parting(x, t)
            return error - self.rounding_error(x, t) if error > allowed(t) else error

        errors = climb(beyond_rounding, near, farthest, allowed)
        t, error = errors.popitem() if errors else (near, 0.0)
        if error > allowed(t):
            warn_user(
                f"By |t| = {t:.3g} the flow of {system} and its steadily turning angles are "
                f"{error:.1g} apart. The results follow the angles, in `exact` too, so they are "
                "wrong if the flow is right. Check to_angles and frequencies against it.",
                HorizonWarning,
            )

    def drift_rate(self, state: Floats, until: float) -> float:
        """Measure how fast the flow parts from the rotation, in radians per unit of time."""
        if not self.has_own_flow:
            return 0.0
        system = self.system
        t = min(until, _TURNS_FOR_DRIFT * shortest_period(system))
        try:
            moved = angles_of(system, flow_of(system, state, t))
        except (IntegrationError, TooLargeError):  # then only the checks' short times are known
            return system.tolerance / shortest_period(system)
        rotated = rotate(angles_of(system, state), frequencies_of(system), t)
        return float(separation(moved, rotated).max()) / t

    def _measure_scales(self) -> Scales:
        system = self.system
        scales, rate = torus_scales(system), math.tau / shortest_period(system)
        states = np.array([states_at(system, point) for point in spread_angles(system)[:8]])
        if hasattr(system, "vector_field"):
            return scales.driven_by(functools.partial(_rates_of, system), states, rate)
        if self.has_own_flow:
            move = functools.partial(flow_of, system, t=1 / rate)
            return scales.with_drives(response(move, states, scales.own))
        return scales


class ConservativeGeometry(Geometry):
    """For our own equations without friction, whose orbits need not be followed to place them."""

    def is_on_another_torus(self, state: Floats) -> bool:  # noqa: D102
        if not type(self.system).__module__.startswith("qecd."):  # a subclass may add friction
            return super().is_on_another_torus(state)
        return self.goes_round(state)

    def goes_round(self, state: Floats) -> bool:
        """Tell whether a state neither rests nor escapes."""
        return bool(state.any())


def _is_steady(values: list[float]) -> bool:
    """Tell whether both halves have the same mean, and the first value is no transient."""
    halves = np.reshape(values, (2, -1))
    earlier, later = np.average(halves, axis=1, weights=np.hanning(halves.shape[1]))
    comes_back = 0.9 * halves[1].min() < values[0] < 1.1 * halves[1].max()
    return bool(comes_back and abs(later - earlier) < _STEADY * earlier)


def _rates_of(system: Any, state: Floats) -> Floats:
    rates = system.vector_field(state.copy())
    return real_vector(f"The result of {system}.vector_field", rates, len(state))
