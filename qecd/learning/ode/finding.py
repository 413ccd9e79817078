"""From a function as ``solve_ivp`` takes it to a system that starts where its solution does."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats
from qecd._util.coordinates import PHASE, Circles, Scales
from qecd._util.integration import TIGHT
from qecd._util.messages import bar, warn_user
from qecd._util.validation import as_names, as_real_state, real_number, shown, whole_number
from qecd.errors import HorizonWarning, InputError, NotQuasiperiodicError, TooLargeError
from qecd.learning.ode import confirmation, cycles, tori
from qecd.learning.ode.chaos import attractor_of
from qecd.learning.ode.examination import Ode
from qecd.learning.ode.field import Field
from qecd.learning.ode.refusals import ChaosError
from qecd.learning.ode.search import Finding, Search
from qecd.learning.ode.settings import SETTINGS
from qecd.learning.ode.solver import Solver, integrator_of
from qecd.learning.ode.stretch import Stretch
from qecd.levels.classical import geometry_of
from qecd.levels.conjugacy import as_frequencies, foot_of
from qecd.levels.geometry import Approach, Visit
from qecd.limits import MAX_APPROACH_EVALUATIONS, MAX_ODE_COORDINATES
from qecd.registers.angles import rotate
from qecd.systems import Attractor
from qecd.systems.found_torus import FoundTorus, shape_of
from qecd.systems.tabulated import Equations, valid_until

_LEAST_PERIODS = 10
_SETTLED = 1e-4
_END_OF_ENVELOPE = 1e-5  # a slow approach cannot be followed to the last digits


def from_ode(
    fun: Callable[..., ArrayLike],
    y0: ArrayLike,
    coordinates: Sequence[str] | None = None,
    dimension: int | None = None,
    *,
    max_evaluations: int = 5 * 10**6,
    args: Sequence[Any] | None = (),
    period: float | None = None,
    angles: Sequence[str] = (),
    progress: bool | None = None,
    chaos: bool = False,
    duration: float | None = None,
    max_step: float | None = None,
) -> FoundTorus | Attractor:
    """Find the periodic orbit, 2-torus or 3-torus that an ODE's solution lies on or comes to.

    The result's ``initial_state`` is ``near(y0)``: a run from there gives what ``solve_ivp`` gives
    from y0, once any transient has died out. Its ``tolerance`` is ten times the error on stretches
    of orbit that were not fitted. Its ``save(path)`` writes a file for :func:`load_system`.

    Args:
        fun: The right-hand side ``fun(t, y, *args)``, as for ``solve_ivp``, in any units.
        y0: Where the solution starts, at t = 0. It need not be on the attractor. If it is complex,
            each component z becomes two coordinates, ``z_re`` and ``z_im``.
        coordinates: A name for each component of y. By default ``y1``, ``y2``, ….
        dimension: The number of basic frequencies to insist on, from 1 to 3.
        max_evaluations: How often the search may call ``fun``. This bounds its time.
        args: Further arguments of ``fun``.
        period: The period of ``fun`` in t, if it depends on t. The force's phase, 2πt/period, then
            becomes a last coordinate, ``phase``.
        angles: The names of coordinates that live on a circle, in radians. They may wind for ever.
        progress: Whether to show a bar. By default, long searches show one, except in a pipe.
        chaos: Whether a chaotic orbit gives an :class:`~qecd.systems.Attractor`, in place of an
            error. An orbit that has a torus still gives that.
        duration: The length of that attractor's loop, as a time. By default it makes about 1,000
            turns. Following it may call ``fun`` another ``max_evaluations`` times.
        max_step: The longest step, as for ``solve_ivp``. Jumps and pulses within ``period`` are
            found without it, down to a thousandth of the period. Give it for a shorter pulse, or
            for one that the state sets off.

    Warns:
        HorizonWarning: If ``fun`` changes at a later time, past which runs are then refused; or if
            it reads t with no ``period``, and so may change; or if the phase of y0 is uncertain.

    Raises:
        NotQuasiperiodicError: If the orbit is chaotic without ``chaos``, comes to a fixed point,
            blows up or has more than three frequencies, or if the evaluations find no torus, or if
            two integrations disagree.
        InputError: If ``fun`` resets the state, depends on its earlier calls, or depends on t in
            another way than ``period`` says from its first turn on.

    Examples:
        >>> system = from_ode(lambda t, y: (y[1], (1 - y[0] ** 2) * y[1] - y[0]), [0.1, 0])
        >>> round(2 * math.pi / system.frequencies[0], 8)
        6.66328686
    """
    start = as_real_state("y0", y0)
    whole_number("The length of y0", len(start), least=1, most=MAX_ODE_COORDINATES)
    if dimension is not None:
        whole_number("dimension", dimension, least=1, most=tori.MOST_FREQUENCIES)
    budget = whole_number("max_evaluations", max_evaluations, least=1)
    if period is not None and (period := real_number("period", period)) <= 0:
        raise InputError(f"period must be above 0, got {period}.")
    if duration is not None and not (chaos and (duration := real_number("duration", duration)) > 0):
        raise InputError(
            "duration is the length of a loop. It needs chaos=True, and a time above 0."
        )
    max_step, is_complex = _as_max_step(max_step, period, budget), np.iscomplexobj(y0)
    start, names = _named(start, coordinates, is_complex=is_complex, is_forced=bool(period))
    circles = Circles.named(names, angles, is_forced=bool(period))
    fun = _real_function(fun, args, is_complex=is_complex)
    ode = Ode.examined(fun, start, names, circles, period, max_step)

    ode, search, outcome = _searched(ode, budget, progress)
    if isinstance(outcome, Finding):
        if dimension not in (None, count := len(outcome.candidate.frequencies)):
            raise InputError(f"dimension is {dimension}, but the orbit has {count}. Leave it out.")
        system = _started_at(start, outcome, names, progress)
        transient = functools.partial(_transient, system, start, outcome.latest)
        until = ode.last_time(search.orbit, outcome.stretch, transient)
        if search.field.has_stops or search.orbit.watch.was_sensitive:
            confirmation.warn_of_lost_start(search.solver, search.orbit.ends, outcome.stretch)
        return valid_until(system, until)
    if not (isinstance(outcome, ChaosError) and chaos and not dimension):
        ode.require_no_deeper_cause(search.orbit)
        raise outcome
    until = ode.last_time(search.orbit, search.stretch, transient=lambda t: 0.0)
    with bar("Following the chaotic orbit", budget, progress) as shown_bar:
        solver = Solver(search.field, budget, shown_bar.update)
        return valid_until(attractor_of(solver, search.stretch, names, start, duration), until)


def _searched(
    ode: Ode, budget: int, progress: bool | None
) -> tuple[Ode, Search, Finding | NotQuasiperiodicError]:
    """Search; and once more, if the orbit has met pulses that its start did not show."""
    outcome: Finding | NotQuasiperiodicError
    for is_first in (True, False):
        with bar("Following the orbit", budget, progress) as shown_bar:
            search = Search(ode.orbit(budget, shown_bar.update))
            try:
                outcome = search.run()
            except NotQuasiperiodicError as refusal:
                outcome = refusal
        if not (is_first and (wiser := ode.with_stops_along(search.orbit))):
            break
        ode = wiser
    return ode, search, outcome


def _as_max_step(value: Any, period: float | None, budget: int) -> float:
    if value is None or (isinstance(value, float) and value == math.inf):
        return math.inf
    if (step := real_number("max_step", value)) <= 0:
        raise InputError(f"max_step must be above 0, got {step}.")
    if period and period / step > budget / _LEAST_PERIODS:
        raise TooLargeError(
            f"With max_step={step:.3g}, one period takes {period / step:.2g} steps, and a search "
            "needs tens of periods. Raise max_step or max_evaluations."
        )
    return step


def _named(
    start: Floats, coordinates: Sequence[str] | None, *, is_complex: bool, is_forced: bool
) -> tuple[Floats, tuple[str, ...]]:
    """Return the start and the names of its coordinates, with a force's phase last."""
    count = len(start) // 2 if is_complex else len(start)
    names = as_names([f"y{k + 1}" for k in range(count)] if coordinates is None else coordinates)
    has_phase = is_forced and names[-1] == PHASE
    own = names[:-1] if has_phase else names
    if has_phase and len(names) == count and not is_complex:  # y0 has the phase too
        if start[-1]:
            raise InputError(
                f"{PHASE} is the force's, and must be 0 in y0. Shift t in fun, or rename your "
                "coordinate."
            )
        start, count = start[:-1], count - 1
    if len(own) != count:
        raise InputError(f"coordinates must have a name for each of the {count} parts of y0.")
    if is_complex:
        own = tuple(f"{name}_{part}" for name in own for part in ("re", "im"))
    return (np.append(start, 0.0), as_names([*own, PHASE])) if is_forced else (start, own)


def _real_function(fun: Any, args: Any, *, is_complex: bool) -> Callable[[float, Floats], Any]:
    """Return fun as a function of t and a real y alone."""
    if not callable(fun):
        raise InputError(f"fun must be a function fun(t, y), got {shown(fun)}.")
    if not isinstance(args, Iterable | None):
        raise InputError(f"args must be a tuple, as in args=({shown(args)},).")
    extra = () if args is None else tuple(args)
    if is_complex:
        return lambda t, y: np.array(fun(t, y.view(complex), *extra), complex, ndmin=1).view(float)
    return (lambda t, y: fun(t, y, *extra)) if extra else fun


def _started_at(
    y0: Floats, found: Finding, names: tuple[str, ...], progress: bool | None
) -> FoundTorus:
    """Return the system, with its angles 0 at the point that stands for y0."""
    system, force = _system(found, names, y0), found.field.force
    with bar("Finding the phase of y0", MAX_APPROACH_EVALUATIONS, progress) as shown_bar:
        watched = attrs.evolve(system, equations=_equations(found.field, shown_bar.update))
        start = _stand_in(watched, y0, found.latest, force.period if force else None)
    return attrs.evolve(system, start=start).in_angles(system.to_angles(start))


def _system(found: Finding, names: tuple[str, ...], start: Floats) -> FoundTorus:
    field = found.field
    system = FoundTorus(
        coordinates=names,
        frequencies=as_frequencies(found.candidate.frequencies),
        tolerance=SETTINGS.margin * found.error,
        # The test shares the integrator's own error, and so cannot see it.
        drift=found.drift + 100 * TIGHT * float(found.candidate.frequencies.max()),
        start=start,
        period=field.force.period if field.force else None,
        chart=field.chart.centred_on(found.stretch.states, start),
        surface=found.candidate.surface,
        point_scales=field.chart.for_errors(found.stretch.scales),
        equations=_equations(field),
    )
    # If y0 was on the torus, its gap is the error of all the integration since.
    gap = geometry_of(system).gap_to_torus(start)
    is_own_error = system.tolerance < 2 * gap < SETTINGS.margin**2 * system.tolerance
    return (
        attrs.evolve(system, tolerance=2 * gap)
        if is_own_error and gap < SETTINGS.good_enough
        else system
    )


def _equations(field: Field, report: Callable[[int], object] | None = None) -> Equations:
    """Return the ODE as a torus keeps it. ``report`` is told of the evaluations in ``near``."""

    def approach(torus: FoundTorus, usual: Approach) -> Approach:
        solver = Solver(field, MAX_APPROACH_EVALUATIONS, report)
        chart, surface, scales = shape_of(torus)
        circles, scale = chart.circles, scales.resolvable
        scale[chart.logs] = np.abs(chart.peaks)
        plain = Solver(attrs.evolve(field, chart=circles), MAX_APPROACH_EVALUATIONS, report)

        def follow(state: Floats, times: Floats) -> Floats:
            # As a cosine and a sine, an angle that keeps growing loses no digits. But a state may
            # have a sign, or a 0, that no logarithm stands for.
            return circles.lower(plain(circles.lift(state), times, scale=scale))

        def skip(state: Floats) -> Visit | None:
            if torus.dimension > 1 or (state[chart.logs] / chart.peaks <= 0).any():
                return None
            period = math.tau / torus.frequencies[0]
            angles = np.linspace(0, 2 * math.tau, SETTINGS.least_samples + 1)[:, None]
            points = surface.at(angles)
            sizes = Scales(np.maximum(scales.sizes, np.abs(points).max(axis=0)), scales.drives)
            cycle = Stretch(points, 2 * period / SETTINGS.least_samples, sizes, points[:0])
            end = cycles.skip_slow_approach(solver, cycle, period, chart.lift(state))
            is_here = end and usual.gap(chart.lower(end.state)) < _END_OF_ENVELOPE
            return Visit(chart.lower(end.state), end.time) if end and is_here else None

        return attrs.evolve(usual, follow=follow, skip=skip)

    return Equations(field.of_state, integrator_of(field), approach)


def _stand_in(system: FoundTorus, y0: Floats, latest: Visit, period: float | None) -> Floats:
    """Return ``system.near(y0)``, with the help of a later visit of y0's orbit."""
    if geometry_of(system).contains(y0):
        return y0
    if period and system.dimension == 1 and round(math.tau / system.frequencies[0] / period) == 1:
        return system.at_phase(foot_of(system, latest.state), 0.0)  # the force sets the phase
    try:
        later = system.near(latest.state)
    except InputError:
        later = foot_of(system, latest.state)
        warn_user(
            "The orbit of y0 comes to its cycle too slowly to follow, so initial_state may not "
            "have its phase. Start nearer the cycle, if the phase matters.",
            HorizonWarning,
        )
    start = system.from_angles(rotate(system.to_angles(later), system.frequencies, -latest.time))
    return system.at_phase(start, 0.0) if period else start


def _transient(system: FoundTorus, y0: Floats, latest: Visit, t: float) -> float:
    """Return how far the solution from y0 still is from the torus at a time, or 0 if hardly."""
    geometry = geometry_of(system)
    state, time = latest if latest.time <= t else (y0, 0.0)
    while (gap := geometry.gap_to_torus(state)) > _SETTLED:
        if time >= t:
            return gap
        later = min(2 * time or t, t)
        try:
            state, time = geometry.integrate(state, later - time), later
        except TooLargeError:  # over so long a time, even a slow approach gets far
            break
    return 0.0
