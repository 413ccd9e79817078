"""Runs that prepare one state and never move it: from a ``State``, or in a basis with no grid."""

from typing import Self, TypeAlias

import attrs
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats
from qecd.circuits.program import Program
from qecd.circuits.route import Route
from qecd.errors import InputError, TooLargeError
from qecd.levels import FourierBasis, MeasuredBasis, Mixture
from qecd.levels.classical import geometry_of
from qecd.levels.statistical import Measure, as_measure
from qecd.limits import MAX_TABULATED_PROBABILITIES
from qecd.readouts.measurements import Grid, Outcomes, PointTable
from qecd.registers.tensors import State

Start: TypeAlias = ArrayLike | Measure | State

_MOST_QUBITS = MAX_TABULATED_PROBABILITIES.bit_length() - 1


@attrs.frozen(eq=False)
class Prepared:
    """What such a run records of its start.

    Attributes:
        outcomes: What its outcomes stand for.
        measured: The distribution of the outcomes at time 0; ``None`` for a ``State``. It stands
            for an x that is no state of the system itself.
        start: x as a measure, if the system can carry it along; or else ``measured``.
        distributions: In that second case, the chain's distribution of the outcomes, by time.
    """

    outcomes: Outcomes
    measured: Mixture | None
    start: Measure | None
    distributions: dict[float, Floats] | None = None

    @classmethod
    def of(cls, route: Route, program: Program, x: Start, times: Floats) -> Self:
        """Work it out, for the program that starts at x."""
        basis = route.measured_basis()
        basis.check_times(times)
        if route.takes_as_it_is(x):
            return cls(_outcomes(basis), None, None, _distributions(route, program, times))
        outcomes, measured = _outcomes(basis), _at_time_0(route, program)
        if (start := _classical_start(basis, x, times)) is not None:
            return cls(outcomes, measured, start)
        return cls(outcomes, measured, measured, _distributions(route, program, times))


def refusal_of_shifts(readout: str, route: Route, x: Start) -> InputError:
    """Say why a readout that shifts the point cannot serve such a run."""
    cause = f"the outcomes of {type(route.measured_basis()).__name__} lie on no grid"
    if route.takes_as_it_is(x):
        cause = "a State stands for no point"
    return InputError(
        f'readout="{readout}" shifts the point along the torus and rescales Fourier modes, but '
        f'{cause}. Use readout="plain".'
    )


def _outcomes(basis: MeasuredBasis) -> Outcomes:
    if isinstance(basis, FourierBasis):
        return Grid(basis.system, basis.shape)
    return PointTable(basis.shape, basis.outcome_angles())


def _classical_start(basis: MeasuredBasis, x: Start, times: Floats) -> Measure | None:
    """Return x as a measure, if it is one of a smooth torus."""
    geometry = geometry_of(basis.system)
    if not geometry.is_smooth:
        return None
    try:
        components = (start := as_measure(x)).bumps(basis.system)
    except InputError:  # a user's first map may accept more than the system's states
        return None
    geometry.check_run(components, times, basis.shape)
    return start


def _at_time_0(route: Route, program: Program) -> Mixture:
    basis, shares = route.measured_basis(), route.probabilities(program.state).ravel().round(9)
    points = map(geometry_of(basis.system).point_at, basis.outcome_angles()[shares > 0])
    return Mixture(points, shares[shares > 0])


def _distributions(route: Route, program: Program, times: Floats) -> dict[float, Floats]:
    computer = route.computer
    if len(times) > (most := MAX_TABULATED_PROBABILITIES >> computer.n_qubits):
        limit = (
            f"{most:,} times on {computer.n_qubits} qubits" if most else f"{_MOST_QUBITS} qubits"
        )
        remedy = "Split the times over several runs" if most else "Use a smaller n_qubits"
        raise TooLargeError(
            f"This run keeps the chain's distribution for each time, so it takes at most {limit}. "
            f"{remedy}."
        )
    return {t: route.probabilities(computer.evolve(program.state, t)).ravel() for t in times}
