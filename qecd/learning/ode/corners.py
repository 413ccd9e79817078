"""Cycles and 2-tori under a force that jumps: follow them through one period, and fit panels."""

import math

import numpy as np
from numpy.polynomial import chebyshev

from qecd._util.arrays import Complexes, Floats
from qecd.errors import TooLargeError
from qecd.learning.ode.settings import SETTINGS
from qecd.learning.ode.solver import Solver
from qecd.learning.ode.stretch import Candidate, Stretch
from qecd.limits import MAX_PANELS
from qecd.systems.piecewise import NODES, PiecewiseSurface

_LAST_TERMS = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, len(NODES) - 1))[-2:]
_ABOVE_NOISE = 30
_RELATIVE = 1e-10  # the error of a held coordinate, over its least value in a panel
_ROUNDING = 1e-14  # of a time

_LEAST_STROBES, _MOST_STROBES = 32, 2**12
_MOST_HARMONICS = 128
_CORRECTIONS = 4
_NEGLIGIBLE, _WORTH_FOLLOWING = 1e-11, 1e-4  # misfits
_SCOUTS = 4


def fit_cycle(solver: Solver, stretch: Stretch, state: Floats, period: float) -> Candidate:
    """Return the cycle through a state, whose period is a multiple of the force's."""
    force = solver.field.force
    assert force
    laps, since = round(period / force.period), solver.field.time_of(state)
    strobes = solver(state, force.period * np.arange(1, laps + 1) - since, scale=stretch.scale)
    # Near a period doubling, the orbit may close after two turns before it does after one.
    laps = next(
        count
        for count in range(1, laps + 1)
        if not laps % count
        and stretch.distance(np.roll(strobes, count, axis=0), strobes).max() < SETTINGS.subharmonic
    )
    knots = np.append(0, np.add.outer(force.period * np.arange(laps), force.edges[1:]))
    start = strobes[::laps].mean(axis=0)
    surface = _surface(solver, stretch, *_panels(solver, stretch, start[None], knots))
    origin = np.array([math.tau * (since / force.period - 1) / laps])
    return Candidate(np.array([math.tau / force.period / laps]), surface.in_angles(origin))


def fit_torus(solver: Solver, stretch: Stretch) -> tuple[Candidate | None, float]:
    """Return the 2-torus whose states, a period apart, lie on a closed curve; and their misfit."""
    force = solver.field.force
    assert force
    stride = round(force.period / stretch.step)
    strobes = stretch.states[:: -max(1, stride)][:_MOST_STROBES][::-1] / stretch.units
    if len(strobes) < _LEAST_STROBES or not stride:
        return None, math.inf
    # A transient may spoil the earlier half.
    fits = map(_closed_curve, (strobes, strobes[len(strobes) // 2 :]))
    rotation, modes, misfit = min(fits, key=lambda fit: fit[2])
    if misfit > _WORTH_FOLLOWING:
        return None, misfit

    # The curve may be more bent at other phases, so it gets more strands than it needs here.
    count, since = 5 * len(modes) // 2 | 1, solver.field.time_of(stretch.end)
    curve = np.fft.irfft(modes, count, axis=0, norm="forward") * stretch.units
    rest = np.array([force.period - since])
    starts = np.vstack([solver(point, rest, scale=stretch.scale) for point in curve])
    # A few strands find nearly all the panels, at a fraction of the cost.
    scouts, error = starts[:: 1 + count // _SCOUTS], misfit / 10
    knots, _ = _panels(solver, stretch, scouts, force.edges, error / 30)
    knots, values = _panels(solver, stretch, starts, knots, error)
    # Add the whole turns that the strands make round each other.
    waves = np.fft.fft(values / stretch.units, axis=2)[:, :, 1].reshape(-1, values.shape[-1])
    turned = np.angle((waves[1:] * waves[:-1].conj()).sum(axis=1)).sum()
    twist = rotation + math.tau * round((turned - rotation) / math.tau)
    surface = _surface(solver, stretch, knots, values, twist)
    sign, first = (1 if twist > 0 else -1), math.tau * (since / force.period - 1)
    origin = np.array([first, twist * first / math.tau])
    frequencies = np.array([math.tau, abs(twist)]) / force.period
    return Candidate(frequencies, surface.in_angles(origin, np.diag([1, sign]))), misfit


def _surface(
    solver: Solver, stretch: Stretch, knots: Floats, values: Floats, twist: float = 0.0
) -> PiecewiseSurface:
    assert solver.field.force
    dimension = min(values.shape[2], 2)
    return PiecewiseSurface(
        knots=knots / knots[-1] * math.tau,
        values=values,
        laps=round(knots[-1] / solver.field.force.period),
        twist=twist,
        matrix=np.eye(dimension, dtype=int),
        origin=np.zeros(dimension),
        units=stretch.units,
        phase=solver.field.phase,
    )


def _panels(
    solver: Solver, stretch: Stretch, starts: Floats, knots: Floats, error: float = 0.0
) -> tuple[Floats, Floats]:
    """Follow points from the force's phase 0, and halve each panel until a polynomial holds it.

    Returns:
        The times at which the panels end, and the points at their nodes.
    """
    field, force = solver.field, solver.field.force
    assert force
    starts[:, field.phase], starts[:, -1] = 1, 0
    error = max(error, _ABOVE_NOISE * stretch.noise)
    while True:
        widths = np.diff(knots)
        times = np.maximum.accumulate((knots[:-1, None] + widths[:, None] * NODES).ravel())
        strands = [solver(start, times, scale=stretch.scale) for start in starts]
        values = np.stack(strands, axis=1).reshape(len(widths), len(NODES), *starts.shape)

        allowed = np.tile(error * stretch.units, (len(widths), 1))
        if field.floors is not None:
            middles = (knots[:-1] + widths / 2) % force.period
            floors = field.floors[np.searchsorted(force.edges[1:-1], middles)]
            floors[:, field.chart.logs] = np.inf
            own = np.s_[..., : floors.shape[1]]
            least = np.abs(values[own]).min(axis=(1, 2))
            allowed[own] = np.minimum(allowed[own], _RELATIVE * np.maximum(least, floors))
        allowed += _ROUNDING * knots[-1] / widths[:, None] * np.ptp(values, axis=1).max(axis=1)
        errors = np.abs(np.einsum("kn,pnsc->pksc", _LAST_TERMS, values)).max(axis=(1, 2))
        is_rough = (errors > allowed).any(axis=1)
        if not is_rough.any():
            return knots, values
        knots = np.union1d(knots, (knots[:-1] + widths / 2)[is_rough])
        if len(knots) * len(starts) > MAX_PANELS:
            raise TooLargeError(
                f"The orbit repeats, but is so rough that {MAX_PANELS:,} polynomials do not "
                "describe it. Use milder parameters."
            )


def _closed_curve(strobes: Floats) -> tuple[float, Complexes, float]:
    """Fit a Fourier series in an angle that gains the same from each row to the next.

    Returns:
        That gain; the coefficients as ``rfft`` has them, with the angle 0 at the last row; and the
        largest misfit.
    """
    steps = np.arange(1.0 - len(strobes), 1)
    windowed = (strobes - strobes.mean(axis=0)) * np.hanning(len(strobes))[:, None]
    spectrum = np.linalg.norm(np.fft.rfft(windowed, 16 * len(strobes), axis=0), axis=1)
    peak = math.tau * spectrum.argmax() / (16 * len(strobes))
    fits = [(0.0, np.zeros((1, 1), dtype=complex), math.inf)]
    for rotation in (peak, peak / 2, math.pi - peak / 2):  # the peak may be a second harmonic
        count = 2
        while count <= min(_MOST_HARMONICS, len(strobes) // 4):
            rotation, modes, misfit = _harmonics(strobes, steps, rotation, count)
            if not _goes_round(rotation * steps, count):
                break
            fits.append((rotation, modes, misfit))
            if misfit < _NEGLIGIBLE:
                break
            count *= 2
        if min(fit[2] for fit in fits) < _WORTH_FOLLOWING:
            break
    least = min(fit[2] for fit in fits)
    return next(fit for fit in fits if fit[2] <= 2 * least)  # more harmonics would fit noise


def _goes_round(angles: Floats, count: int) -> bool:
    """Tell whether angles cover the circle, finely enough for so many harmonics, and not just once.

    If not, a series would fit a slow drift as well as it does a closed curve.
    """

    def widest_gap(some: Floats) -> float:
        ordered = np.sort(some % math.tau)
        return float(np.diff(ordered, append=ordered[0] + math.tau).max())

    return widest_gap(angles) < math.tau / count and widest_gap(angles[: len(angles) // 2]) < 1


def _harmonics(
    strobes: Floats, steps: Floats, rotation: float, count: int
) -> tuple[float, Complexes, float]:
    """Fit so many harmonics by least squares, and correct the rotation by Gauss and Newton."""
    orders = np.arange(count + 1)
    for done in range(_CORRECTIONS + 1):
        waves = np.exp(1j * rotation * np.outer(steps, orders))
        design = np.hstack([waves.real, -waves.imag])
        real, imaginary = np.split(np.linalg.lstsq(design, strobes, rcond=1e-6)[0], 2)
        modes = real + 1j * imaginary
        misfit = strobes - (waves @ modes).real
        slope = steps[:, None] * (waves @ (1j * orders[:, None] * modes)).real
        slope -= design @ np.linalg.lstsq(design, slope, rcond=1e-6)[0]
        if done < _CORRECTIONS:
            rotation += float((slope * misfit).sum() / max((slope**2).sum(), 1e-300))
    return rotation, modes / np.where(orders, 2, 1)[:, None], float(np.abs(misfit).max())
