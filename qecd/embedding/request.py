"""From the arguments of ``run``, ``submit`` and ``plan`` to an experiment."""

from typing import Any

import attrs

from qecd._util.validation import as_seed, as_shots, as_times, choice
from qecd.circuits.route import Route
from qecd.embedding.resuming import as_begun, drew_its_points
from qecd.execution.backends import as_backend
from qecd.execution.checkpoint import Checkpoint
from qecd.levels.hooks import preferred
from qecd.levels.measures import as_measure
from qecd.maps import Chain
from qecd.readouts import READOUTS
from qecd.runs.experiment import Experiment
from qecd.runs.schedule import Schedule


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
        schedule = Schedule.of(route, as_measure(x), times, shots, seed, kind, must_draw=must_draw)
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
