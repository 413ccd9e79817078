"""From the arguments of ``run``, ``submit`` and ``plan`` to an experiment."""

from typing import Any

import attrs

from qecd._util.arrays import Floats
from qecd._util.validation import as_seed, as_shots, as_times, choice
from qecd.circuits.route import Route
from qecd.embedding.resuming import as_begun, drew_its_points
from qecd.errors import InputError, TooLargeError
from qecd.execution.backends import as_backend
from qecd.execution.checkpoint import Checkpoint
from qecd.levels import FourierBasis, Mixture
from qecd.levels.hooks import point_at, preferred
from qecd.levels.measures import as_measure
from qecd.limits import MAX_TABULATED_PROBABILITIES
from qecd.maps import Chain
from qecd.readouts import READOUTS
from qecd.readouts.base import Readout
from qecd.readouts.outcomes import PointTable
from qecd.runs.experiment import Experiment
from qecd.runs.schedule import Schedule
from qecd.runs.setup import Setup


@attrs.frozen(eq=False)
class Request:
    """A chain of states, and the arguments of a run as the user gave them."""

    states: Chain
    x: Any
    times: Any
    shots: Any
    backend: Any
    readout: Any
    copies: Any
    sampler_options: Any

    def experiment(self, begun: Checkpoint | None, seed: Any) -> Experiment:
        """Check the arguments, and return the experiment, in the angles of any earlier start."""
        states, x = as_begun(begun, self.states, self.x) if begun else (self.states, self.x)
        times, shots, seed = as_times(self.times), as_shots(self.shots), as_seed(seed)
        kind, route = READOUTS[choice("readout", self.readout, READOUTS)], Route(states)
        must_draw = begun is not None and drew_its_points(begun)
        asked = times, shots, seed, kind
        if isinstance(route.measured_basis(), FourierBasis):
            schedule = Schedule.of(route, as_measure(x), *asked, must_draw=must_draw)
        else:
            schedule = _tabulated(route, x, *asked)
        wanted = preferred(route.computer.system, "backend", self.backend)
        backend = as_backend(
            wanted, schedule.program, copies=self.copies, sampler_options=self.sampler_options
        )
        description = {
            "system": type(route.computer.system).__name__,
            "qubits": list(route.computer.widths),
            **route.computer.matrices.settings(),
            "maps": [step.display_name() for step in states],
        }
        return Experiment(schedule, backend, description)


def _tabulated(
    route: Route, x: Any, times: Floats, shots: int | None, seed: int, kind: type[Readout]
) -> Schedule:
    """Return the schedule for a basis that lists its outcomes. It prepares x's state as it is."""
    basis, computer = route.measured_basis(), route.computer
    if kind.uses_modes:
        raise InputError(
            f'readout="{kind.name}" shifts the point along the torus and rescales Fourier modes, '
            f'but the outcomes of {type(basis).__name__} lie on no grid. Use readout="plain".'
        )
    if len(times) > (most := MAX_TABULATED_PROBABILITIES >> computer.n_qubits):
        raise TooLargeError(
            f"A run in this basis keeps the distribution of each time, so it takes at most "
            f"{most:,} times on {computer.n_qubits} qubits. Split the times over several runs."
        )
    program = route.program(x)
    basis.check_times(times)
    ideal = {t: route.probabilities(computer.evolve(program.state, t)).ravel() for t in times}
    angles, prepared = basis.outcome_angles(), route.probabilities(program.state).ravel().round(9)
    # x need be no state of the system itself, so the run records what was prepared for it.
    points = [point_at(basis.system, point) for point in angles[prepared > 0]]
    setup = Setup(
        system=basis.system,
        outcomes=PointTable(basis.shape, angles, ideal),
        start=Mixture(points, prepared[prepared > 0]),
        times=times,
        shots=shots,
        seed=seed,
        readout=kind.for_run(program, shots, seed, draws_points=False),
    )
    return Schedule(setup=setup, program=program)
