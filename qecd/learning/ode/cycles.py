"""Periodic orbits: find the period from returns to a section, and the series by FFT."""

import functools
import math
from typing import NamedTuple

import numpy as np

from qecd._util.arrays import Floats
from qecd.errors import TooLargeError
from qecd.learning.ode import corners
from qecd.learning.ode.settings import SETTINGS
from qecd.learning.ode.solver import Solver
from qecd.learning.ode.stretch import Candidate, Stretch
from qecd.levels.geometry import Visit
from qecd.systems.surface import Surface

_NEAR = 0.05
_MOST_SAMPLES = 2**18
_NUDGE = 1e-6
_WEAKEST_ATTRACTION = 2e-6  # a finite difference cannot tell less than this from none
_MOST_JUMPS = 60
_FIRST_REACH, _SAME_ATTRACTION = 0.1, 0.1
_NEWTON_GREGORY = np.array([1, -1 / 2, 1 / 3])  # a derivative, from forward differences
_AT_REST = 30  # times the integrator's error in a step
_STEPS_BETWEEN_LOOKS = 5


class Return(NamedTuple):
    """A time after which the orbit comes back near its start, and how near."""

    time: float
    gap: float


class Cycle(NamedTuple):
    """A state of a cycle, its period, and how far that state may be from the true cycle."""

    state: Floats
    period: float
    slack: float = 0.0


def near_returns(stretch: Stretch, velocity: Floats) -> list[Return]:
    """Look back from the end for times when the orbit passed it, each far nearer than the last."""
    from scipy.interpolate import make_interp_spline  # `import qecd` does not pay for it

    offsets = (stretch.states[::-1] - stretch.end) / stretch.units
    heights = offsets @ (velocity / stretch.units)
    crossings = np.flatnonzero((heights[:-1] > 0) & (heights[1:] <= 0))
    reach = np.abs(offsets[crossings + 1] - offsets[crossings]).max(axis=1)
    returns: list[Return] = []
    for k in crossings[np.abs(offsets[crossings]).max(axis=1) < _NEAR + reach]:
        around = np.arange(max(0, k - 4), min(len(offsets), k + 6))
        fine = np.linspace(k, k + 1, 65)
        path = make_interp_spline(around, offsets[around], k=min(7, len(around) - 1))
        place = np.interp(0, -path(fine) @ (velocity / stretch.units), fine)
        gap = float(np.abs(path(place)).max())
        if gap < (returns[-1].gap / 3 if returns else _NEAR):
            returns.append(Return(float(place) * stretch.step, gap))
    return returns


def settled(solver: Solver, stretch: Stretch, period: float, closed: float) -> Floats:
    """Return the end of a stretch, or a later state if a forced orbit is just about to close.

    That saves a stretch twice as long. An unforced orbit must be followed on anyway, for its phase.
    """
    lag = round(period / stretch.step)
    if solver.field.force is None or 4 * lag > len(stretch.states):
        return stretch.end
    gaps = stretch.distance(stretch.states[lag:], stretch.states[:-lag])
    *_, before, last = (part.max() for part in np.array_split(gaps, 4))
    if not closed < last < min(before / 2, _NEAR):
        return stretch.end
    quarters = math.log(closed / last) / math.log(last / before) - 0.7  # most of one has passed
    time = max(quarters * stretch.duration / 4, period)
    if time > 1.5 * stretch.duration:
        return stretch.end
    periods = np.array([period * math.ceil(time / period)])
    return np.asarray(solver(stretch.end, periods, scale=stretch.scale)[0])


def poincare_return(
    solver: Solver, stretch: Stretch, start: Floats, time: float, normal: Floats
) -> tuple[Floats, float]:
    """Follow a state for about this time, to the plane through it with this normal."""
    (state,) = solver(start, np.array([time]), scale=stretch.scale)
    for _ in range(8):
        speed = normal @ solver.field.heading(state)
        step = -float(normal @ (state - start) / speed) if speed else math.inf
        if not 1e-14 * time < abs(step) < time / 8:
            break
        (state,), time = solver(state, np.array([step]), scale=stretch.scale), time + step
    return state, time


def section_normal(solver: Solver, stretch: Stretch, state: Floats) -> Floats:
    """Return the normal of the plane that the orbit crosses squarely at a state."""
    direction = solver.field.heading(state) / stretch.units
    return np.asarray(direction / (np.abs(direction).max() or 1) / stretch.units)


def shoot_for_cycle(solver: Solver, stretch: Stretch, time: float, closed: float) -> Cycle | None:
    """Skip the slow approach to an attracting cycle, and return that, if there is one.

    This is shooting, with pseudo-transient continuation: each jump is an implicit Euler step of
    the Poincaré map, over many turns at once. Short jumps follow the true approach, and so keep to
    the right basin; long ones are Newton's method.
    """
    state, identity = stretch.end, np.eye(len(stretch.end))
    reach, earlier = _FIRST_REACH, math.inf
    for _ in range(_MOST_JUMPS):
        stretch = stretch.scaled_up_to(state)
        units = stretch.units
        normal = section_normal(solver, stretch, state)
        time = poincare_return(solver, stretch, state, time, normal)[1]
        drift = functools.partial(_displacement, solver, stretch, time, normal)
        moved = drift(state)
        across = np.linalg.svd((normal * units)[None])[2][1:]  # a basis of the section
        slope = across @ np.transpose([drift(state + _NUDGE * units * e) - moved for e in across])
        slope /= _NUDGE
        multipliers = 1 + np.linalg.eigvals(slope)
        strongest = multipliers[np.abs(multipliers).argmax()]
        attracts = abs(strongest) < 1 - _WEAKEST_ATTRACTION
        if np.abs(moved).max() < closed:
            if not attracts:
                return None
            # What is left of the drift adds up, over all the turns that the attraction takes.
            slack = max(np.abs(moved).max(), stretch.noise) / abs(1 - strongest)
            return Cycle(state, time, float(slack))
        # Away from the cycle the orbit may still be spiralling out, but only steadily.
        if not (attracts or (strongest.imag == 0 and 0 < strongest.real < 1.1)):
            return None
        damping = 0.0 if attracts else 2 * max(abs(strongest) - 1, _WEAKEST_ATTRACTION)
        jump = np.linalg.solve(damping * identity[1:, 1:] - slope, across @ moved) @ across
        # While the attraction stays the same, the map is linear, and jumps may grow.
        is_linear = attracts and abs(strongest - earlier) < _SAME_ATTRACTION * abs(1 - strongest)
        reach, earlier = 2 * reach if is_linear else max(reach / 4, _FIRST_REACH), strongest
        state = state + units * jump * min(1, reach / np.abs(jump).max())
    return None


def _displacement(
    solver: Solver, stretch: Stretch, time: float, normal: Floats, start: Floats
) -> Floats:
    """Return how far the Poincaré map moves a state, in the stretch's units."""
    return (poincare_return(solver, stretch, start, time, normal)[0] - start) / stretch.units


def fit_cycle(solver: Solver, stretch: Stretch, start: Floats, period: float) -> Candidate:
    """Return the Fourier series of one period, with as many harmonics as it needs."""
    if solver.field.has_stops:
        return corners.fit_cycle(solver, stretch, start, period)
    samples = 1024
    while True:
        turn = Stretch.follow(solver, start, period, samples, stretch.scales)
        # Share out the small gap at the end, which would otherwise reach every harmonic.
        states = turn.states - np.outer(turn.times / period, turn.end - start)
        coefficients = 2 * np.fft.rfft(states[:-1], axis=0, norm="forward")
        coefficients[0] /= 2
        sizes = np.abs(coefficients / stretch.units).max(axis=1)
        floor = float(sizes[samples // 4 :].max())
        if floor < 1000 * stretch.noise:
            break
        if samples * len(start) >= 32 * _MOST_SAMPLES or samples >= _MOST_SAMPLES:
            if floor < 1e-7:
                break
            if solver.field.force:  # the state itself sets off the jumps
                return corners.fit_cycle(solver, stretch, start, period)
            raise TooLargeError(
                f"The orbit is periodic, with the period {period:.9g}, but so sharp that "
                f"{samples // 4:,} harmonics do not describe it. Use milder parameters."
            )
        samples *= 4

    # Near a period doubling, the orbit may close after two turns before it does after one.
    repeats = max(1, int(np.gcd.reduce(np.flatnonzero(sizes > SETTINGS.subharmonic))))
    last = np.flatnonzero(sizes > max(2 * floor, stretch.noise)).max()
    kept = coefficients[: last + 1 : repeats]
    surface = Surface(np.arange(len(kept))[:, None], kept, stretch.units)
    return Candidate(np.array([repeats * math.tau / period]), surface)


def skip_slow_approach(
    solver: Solver, cycle: Stretch, period: float, state: Floats
) -> Visit | None:
    """Return where an orbit that creeps from turn to turn ends, and its lag behind whole periods.

    This is *envelope following*: the returns to a section lie on a smooth curve, which is
    integrated in the number of turns, thousands at a step. The result is ``None`` if the orbit
    does not creep: it is closed already, or it changes too fast.
    """
    from scipy.integrate import Radau  # not LSODA, which cannot run inside itself

    def differences(place: Floats, time: float) -> Floats:
        """Return the forward differences, over the next turns, of the place and of the lag."""
        start = state + cycle.units * place[:-1]
        normal, rows, end = section_normal(solver, cycle, start), [0 * place], start
        for _ in _NEWTON_GREGORY:
            end, time = poincare_return(solver, cycle, end, time, normal)
            rows.append(np.append((end - start) / cycle.units, rows[-1][-1] + time / period - 1))
        return np.array([np.diff(rows, k + 1, axis=0)[0] for k in range(len(_NEWTON_GREGORY))])

    def per_turn(turns: float, place: Floats) -> Floats:
        latest[:] = _NEWTON_GREGORY @ differences(place, period * (1 + latest[-1]))
        return latest.copy()

    def slopes(turns: float, place: Floats) -> Floats:
        here, nudges = per_turn(turns, place), _NUDGE * np.eye(len(place))
        return np.transpose([per_turn(turns, place + nudge) - here for nudge in nudges]) / _NUDGE

    ahead = Stretch.follow(solver, state, 4 * period, SETTINGS.least_samples, cycle.scales)
    returns = near_returns(ahead, solver.field.heading(ahead.end))
    if not returns:
        return None
    latest, at_rest = np.zeros(len(state) + 1), _AT_REST * cycle.noise
    own_period = returns[0].time * max(1, round(period / returns[0].time))
    first, second, *_ = differences(latest, own_period)
    speed, latest[-1] = np.abs(first[:-1]).max(), first[-1]
    if speed < 10 * at_rest or np.abs(second[:-1]).max() > SETTINGS.slow * speed + at_rest:
        return None
    envelope = Radau(
        per_turn, 0, 0 * latest, math.inf, first_step=1, rtol=1e-7, atol=1e-7, jac=slopes
    )
    while np.abs(per_turn(0, envelope.y)[:-1]).max() > at_rest:
        if any(envelope.step() for _ in range(_STEPS_BETWEEN_LOOKS)):  # it has a complaint
            return None
    return Visit(state + cycle.units * envelope.y[:-1], period * envelope.y[-1])
