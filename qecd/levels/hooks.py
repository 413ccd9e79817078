"""What shared code asks of a classical system, so that it need not know which kind it has."""

from collections.abc import Sequence
from typing import Any

from qecd._util.arrays import Floats
from qecd._util.validation import Default
from qecd.errors import InputError
from qecd.levels.classical import ClassicalSystem
from qecd.levels.von_mises import VonMisesComponent


def has_seams(system: ClassicalSystem) -> bool:
    """Tell whether the states jump at some angles. Fourier series then converge badly."""
    return system._has_seams


def require_no_seams(system: ClassicalSystem, what: str, remedy: str) -> None:
    """Refuse something that needs the Fourier modes of observables, if the system has seams."""
    if has_seams(system):
        raise InputError(
            f"{what} works on Fourier modes, which the seams of {system} spoil. {remedy}"
        )


def preferred(system: ClassicalSystem, option: str, value: Any) -> Any:
    """Return an option's value or, if the user left it out, the one that suits the system."""
    return system._preferences.get(option, str(value)) if isinstance(value, Default) else value


def table_of(system: ClassicalSystem) -> dict[str, Any] | None:
    """Return the whole system as JSON data, or ``None`` if it needs code."""
    return system._table()


def point_at(system: ClassicalSystem, angles: Floats) -> Any:
    """Return the state at these angles, such that ``angles_of`` gives them back."""
    return system._point_at(angles)


def testable(system: ClassicalSystem, angles: Floats) -> Floats:
    """Return angles near these, at which the checks may test the system."""
    return system._testable(angles)


def separation_on(system: ClassicalSystem, first: Floats, second: Floats) -> Floats:
    """Return how far apart the states at two arrays of angles are."""
    return system._separation(first, second)


def flow_slack(system: ClassicalSystem, state: Floats, t: float) -> float:
    """Return how far the inexactness of a system and its flow can move the angles of Φ^t(x)."""
    return system._flow_error(state, t)


def check_run(
    system: ClassicalSystem,
    start: Sequence[VonMisesComponent],
    times: Floats,
    shape: tuple[int, ...],
) -> None:
    """Warn if a run asks for more than the system can vouch for."""
    system._check_run(start, times, shape)


def probe_points(system: ClassicalSystem) -> list[Any]:
    """Return two states, about a quarter turn apart."""
    return system._probe_points()
