"""Check that a system is what it says: a flow that is conjugate to a rotation."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.validation import real_array, real_number, require_type, roughly, shown
from qecd.checks.diagnosis import is_discrete_map, is_drifting, why_no_round_trip, why_not_conjugate
from qecd.checks.report import Check, Doubt, Kind, Report, Residual, verify
from qecd.errors import InputError, QECDError, TooLargeError
from qecd.levels.classical import (
    ClassicalSystem,
    as_system,
    geometry_of,
    has_usual_times,
    overrides_flow,
)
from qecd.levels.conjugacy import (
    angles_at,
    angles_of,
    flow_of,
    frequencies_of,
    spread_angles,
    states_at,
    torus_scales,
)
from qecd.levels.far_times import climb, first_jump, in_proportion, reach_of
from qecd.limits import EXACT_TOLERANCE, MAX_SYSTEM_TOLERANCE
from qecd.registers.angles import rotate, separation
from qecd.registers.probes import probe_angles

_BATCH = (3, 5, 7)  # unequal, so that a wrong axis shows
_DISCRETE_MAP = (
    "It is a discrete-time map: it is right at whole times, but circuits turn through all times. "
    "Let flow take n = max(0, int(t)) steps and then return super().flow(state, t - n). Run at "
    "whole times."
)
_STEP = (
    "There the flow of {} jumps, as a map does at its first step. A whole step must turn the "
    "angles at the stated frequencies too, so check to_angles and frequencies against it"
)
_DRIFT = (
    "The flow of {} drifts ever faster from the stated frequencies, which must be constant. If "
    "that is too slight to matter, set tolerance"
)


def check_system(system: ClassicalSystem) -> Report:
    """Check a system's shapes, its round trip between states and angles, and its flow.

    A failure does not raise, and its reason names the likely mistake. :func:`embed` runs this.

    Examples:
        >>> from qecd.systems import Pendulum
        >>> check_system(Pendulum(amplitude=3.0)).ok
        True
    """
    require_type("system", system, ClassicalSystem)
    checks: list[Check] = []
    for check in _checks(system):
        checks.append(check)
        if check.status == "failed":  # the later checks build on the earlier ones
            break
    return Report(tuple(checks))


def _checks(system: ClassicalSystem) -> Iterator[Check]:
    def run(name: str, residuals: Callable[[], Iterator[Residual]]) -> Check:
        def guarded() -> Iterator[Residual]:
            with _users_code():
                yield from residuals()

        return verify(name, "(5)", guarded, kind=Kind.SYSTEM)

    def explained(check: Check, explain: Callable[[], str]) -> Check:
        if check.status != "failed" or math.isnan(check.error):
            return check
        return attrs.evolve(check, reason=f"{check.reason} {explain()}")

    yield _requirement(f"{system} has the attributes of a system", _require_attributes, system)
    yield _requirement(f"{system} maps arrays of states and of angles", _require_shapes, system)
    yield explained(
        run("to_angles undoes from_angles", lambda: _round_trip(system)),
        lambda: why_no_round_trip(system),
    )
    truths: dict[str, Callable[[Floats, float], Floats]] = {}
    if overrides_flow(system) and geometry_of(system).has_own_flow:
        truths["flow"] = functools.partial(flow_of, system)
    if hasattr(system, "vector_field"):
        truths["vector_field"] = geometry_of(system).integrate
    if not truths:
        reason = f"Give {system} a flow or a vector_field, to check its angles against."
        name, doubt = "the flow rotates the angles", Doubt.DOES_NOT_APPLY
        yield Check(name, "(5)", "unverified", reason=reason, kind=Kind.SYSTEM, doubt=doubt)
    for name, flow in truths.items():
        identity = f"{name} rotates the angles"
        check = run(identity, functools.partial(_conjugacy, system, flow))
        if name == "flow" and check.status != "failed":
            far = run(identity, lambda: _far_faults(system))
            yield far if far.status == "failed" else check
        elif name == "flow" and check.status == "failed" and is_discrete_map(system):
            yield attrs.evolve(check, reason=_DISCRETE_MAP)
        else:
            yield explained(check, functools.partial(why_not_conjugate, system, flow))
    if truths:
        yield run("the flow obeys the group law", lambda: _group_law(system))


def _requirement(
    name: str, require: Callable[[ClassicalSystem], None], system: ClassicalSystem
) -> Check:
    """Give the verdict on something that holds or does not, and has no error to measure."""
    try:
        with _users_code():
            require(system)
    except QECDError as error:
        return Check(name, "(5)", "failed", reason=str(error), kind=Kind.SYSTEM)
    return Check(name, "(5)", "passed", kind=Kind.SYSTEM)


@contextlib.contextmanager
def _users_code() -> Iterator[None]:
    """Report an exception in the user's own code as a failure."""
    try:
        yield
    except QECDError:
        raise
    except Exception as error:
        raise InputError(f"Its code raised {type(error).__name__}: {error}") from error


def _require_attributes(system: ClassicalSystem) -> None:
    as_system(system)
    if not 0 <= real_number("tolerance", system.tolerance) <= MAX_SYSTEM_TOLERANCE:
        raise InputError(
            f"tolerance must lie between 0 and {MAX_SYSTEM_TOLERANCE}, got {system.tolerance}. "
            "With more, the checks would mean nothing. Improve the conjugacy."
        )


def _require_shapes(system: ClassicalSystem) -> None:
    values = np.random.default_rng(0).uniform(0, math.tau, (*_BATCH, system.dimension))
    for name, size in (("from_angles", len(system.coordinates)), ("to_angles", system.dimension)):
        method, rows = getattr(system, name), values.reshape(-1, values.shape[-1])
        singly = [real_array(f"The result of {name}", method(row.copy())) for row in rows]
        if singly[0].shape != (size,):
            raise InputError(
                f"{name} must turn the shape (..., {rows.shape[1]}) into (..., {size}), but for "
                f"one point it gave the shape {singly[0].shape}. Always keep the last axis."
            )
        expected = np.reshape(singly, (*_BATCH, size))
        try:
            together = np.asarray(method(values.copy()), dtype=float)
            agrees = together.shape == expected.shape
            agrees = agrees and _difference(system, name, together, expected) <= EXACT_TOLERANCE
        except (TypeError, ValueError, IndexError):
            agrees = False
        if not agrees:
            raise InputError(
                f"{name} is not vectorized: it takes one point, but not an array of them. Read "
                "coordinates as x[..., 0], use NumPy functions, and stack along axis=-1."
            )
        values = expected


def _difference(system: ClassicalSystem, method: str, first: Floats, second: Floats) -> float:
    if method == "to_angles":
        return float(separation(first, second).max())
    return float(torus_scales(system).relative(first - second).max())


def _round_trip(system: ClassicalSystem) -> Iterator[Residual]:
    geometry = geometry_of(system)
    angles = geometry.safe_to_probe(spread_angles(system))
    gaps = geometry.separation(angles_at(system, states_at(system, angles)), angles)
    yield Residual(
        gaps.max(), f"at the angles {shown(angles[gaps.argmax()].round(3))}", system.tolerance
    )


def _conjugacy(
    system: ClassicalSystem, flow: Callable[[Floats, float], Floats]
) -> Iterator[Residual]:
    geometry = geometry_of(system)
    too_long, probes = None, geometry.safe_to_probe(probe_angles(system.dimension))
    for t, angles in itertools.product(system.probe_times(), probes):
        x = states_at(system, angles)
        try:
            moved, slack = flow(x, t), geometry.flow_error(x, t)
        except TooLargeError as error:  # shorter times may still find a mistake
            too_long = error
            continue
        rotated = rotate(angles, frequencies_of(system), t)
        turn = float(geometry.separation(angles_of(system, moved), rotated))
        # Equal angles do not show that the flow has stayed on the torus.
        drift = geometry.gap_to_torus(moved)
        yield Residual(max(turn, drift), f"from x = {roughly(x)}, at t = {t:.3g}", slack)
    if too_long:
        raise too_long


def _far_faults(system: ClassicalSystem) -> Iterator[Residual]:
    """Follow each ``flow`` for tens of turns, and yield only what no solver's error explains."""
    if not has_usual_times(system):
        return
    for geometry in geometry_of(system).parts():
        part = as_system(geometry.system)
        if not (geometry.overrides_flow and has_usual_times(part)):  # integrating is too dear
            continue
        x, (near, far) = np.array(geometry.probe_points()[0]), reach_of(part)
        error = functools.partial(geometry.parting, x)
        allowed = in_proportion(EXACT_TOLERANCE + part.tolerance, near)
        errors = climb(error, near, far, allowed)
        where = f"from x = {roughly(x)}, at t = "
        if t := first_jump(error, errors, allowed):
            yield Residual(error(t), f"{where}{t:.3g}. {_STEP.format(part)}", part.tolerance)
        elif not part.tolerance and (t := max(errors, default=0)) and is_drifting(geometry, x, t):
            slack = geometry.rounding_error(x, t)
            yield Residual(errors[t], f"{where}{t:.3g}. {_DRIFT.format(part)}", slack)


def _group_law(system: ClassicalSystem) -> Iterator[Residual]:
    geometry = geometry_of(system)
    x, t = np.array(geometry.probe_points()[0]), system.probe_times()[-1]
    slack = 3 * geometry.flow_error(x, t)
    yield Residual(geometry.gap(flow_of(system, x, 0.0), x), "at t = 0", slack)
    once, twice = flow_of(system, x, t), flow_of(system, flow_of(system, x, 0.3 * t), 0.7 * t)
    gap = geometry.separation(angles_of(system, once), angles_of(system, twice))
    yield Residual(float(gap), "between one step and two", slack)
