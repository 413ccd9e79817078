"""Name the likely mistake in a system that fails its checks."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from qecd._util.arrays import Floats
from qecd.levels.classical import ClassicalSystem, geometry_of
from qecd.levels.conjugacy import (
    angles_at,
    angles_of,
    flow_of,
    frequencies_of,
    spread_angles,
    states_at,
)
from qecd.levels.far_times import reach_of, until_trouble
from qecd.levels.geometry import Geometry
from qecd.limits import EXACT_TOLERANCE
from qecd.registers.angles import rotate, separation, wrapped

_MOST_SWAPPED = 12
_ROUGHLY = 1e-3


def _swaps(system: ClassicalSystem) -> Iterator[tuple[str, list[int]]]:
    """Yield each way to exchange two coordinates, with words for it."""
    names = list(system.coordinates)[:_MOST_SWAPPED]
    for a, b in itertools.combinations(range(len(names)), 2):
        order = list(range(len(system.coordinates)))
        order[a], order[b] = b, a
        yield f"the coordinates {names[a]} and {names[b]} are swapped", order


def _likely(causes: list[str], otherwise: str) -> str:
    return f"Likely {', or '.join(causes)}." if causes else otherwise


def why_no_round_trip(system: ClassicalSystem) -> str:
    """Say why ``to_angles`` may fail to undo ``from_angles``."""
    angles = spread_angles(system)
    states = states_at(system, angles)

    def matches(found: Floats, expected: Floats) -> bool:
        return bool(separation(found, expected).max() < _ROUGHLY)

    back = angles_at(system, states)
    with np.errstate(all="ignore"):
        causes = [
            w for w, order in _swaps(system) if matches(angles_at(system, states[:, order]), angles)
        ]
    for axis in range(system.dimension):
        if matches(back[:, axis], -angles[:, axis]):
            causes.append(f"angle {axis + 1} is reversed in one of the two")
        elif matches(np.radians(back[:, axis]), angles[:, axis]):
            causes.append(f"angle {axis + 1} is in degrees, not radians")
        elif any(
            matches(back[:, axis], angles[:, k]) for k in range(system.dimension) if k != axis
        ):
            causes.append(f"angle {axis + 1} is swapped with another")
    return _likely(causes, "Each angle must go round once in 2π: use np.arctan2, not np.arctan.")


def is_discrete_map(system: ClassicalSystem) -> bool:
    """Tell whether ``flow`` rotates the angles in one whole step, and knows no part of a step."""
    angles = spread_angles(system)[0]
    start = states_at(system, angles)

    def has_turned(t: float, steps: int) -> bool | None:
        try:
            moved = angles_of(system, flow_of(system, start, t))
        except Exception:  # range(t) takes no float
            return None
        expected = rotate(angles, frequencies_of(system), steps)
        return bool(separation(moved, expected).max() < EXACT_TOLERANCE + system.tolerance)

    return bool(has_turned(1, 1)) and not has_turned(1, 0) and has_turned(0.25, 0) is not False


def is_drifting(geometry: Geometry, state: Floats, t: float) -> bool:
    """Tell whether the flow's error at a far time comes from a rate that changes steadily.

    Such an error is in proportion to t², t³ or t⁴, and the state stays on the torus. A solver's
    may grow as t² too, but not from the start. One in proportion to t is only a frequency that
    was rounded, since the near probes have passed: it harms no run that is not warned of it.
    """
    near, _ = reach_of(geometry.system)
    with until_trouble():
        error = geometry.parting(state, t)
        if error <= EXACT_TOLERANCE or geometry.gap_to_torus(flow_of(geometry.system, state, t)):
            return False
        return any(
            all(
                math.isclose(geometry.parting(state, s), error * (s / t) ** power, rel_tol=0.2)
                for s in np.geomspace(first, last, 5).tolist()
            )
            # Earlier, rounding would hide the error.
            for power, first, last in ((2, near / 32, near), (3, t / 8, t), (4, t / 8, t))
        )
    return False


def why_not_conjugate(system: ClassicalSystem, flow: Callable[[Floats, float], Floats]) -> str:
    """Say why this flow may fail to rotate the angles at the stated frequencies."""
    stated = np.array(frequencies_of(system))
    angles, step = spread_angles(system)[:4], system.probe_times()[0] / 400

    def rates(order: list[int] | slice) -> Floats | None:
        """Return the rates at which the flow turns the angles, if they are steady."""
        try:
            starts = states_at(system, angles)[:, order]
            moved = np.array([flow(x, step) for x in starts])[:, order]
            turned = angles_at(system, moved)
        except Exception:  # swapped coordinates may be outside the domain of the user's code
            return None
        found = wrapped(turned - angles) / step
        drift = geometry_of(system).gap(states_at(system, turned), moved)
        stays = drift < _ROUGHLY * geometry_of(system).gap(starts[:, order], moved)
        is_steady = stays and np.ptp(found, axis=0).max() <= _ROUGHLY * np.abs(found).max()
        return np.asarray(found.mean(axis=0)) if is_steady else None

    def near(first: Any, second: Any) -> bool:
        return first is not None and np.allclose(first, second, rtol=_ROUGHLY, atol=0)

    with np.errstate(all="ignore"):
        found, causes = rates(slice(None)), []
        if found is not None:
            guesses = {
                "the frequencies are in cycles, not radians: multiply them by 2π": math.tau
                * stated,
                "the frequencies were multiplied by 2π once too often": stated / math.tau,
                "frequencies holds periods: use 2π / period": math.tau / stated,
            }
            causes = [words for words, guess in guesses.items() if near(found, guess)]
            if near(np.abs(found), np.abs(stated)):
                causes += [f"angle {k + 1} is reversed" for k in np.flatnonzero(found * stated < 0)]
            elif near(np.sort(found), np.sort(stated)):
                causes.append("the frequencies, or the angles, are swapped")
        if not near(found, stated):
            causes += [words for words, order in _swaps(system) if near(rates(order), stated)]
    if found is None or np.allclose(found, stated, rtol=1e-7, atol=0):
        return _likely(causes, "The flow leaves the torus, or does not turn its angles steadily.")
    measured = ", ".join(f"{rate:.7g}" for rate in found)
    return _likely(causes, "Check the frequencies.") + f" At first the angles turn at {measured}."
