"""The filter on a kernel basis: the level's own evolution and measurement update, in turn."""

import numpy as np

from qecd._util.arrays import Floats
from qecd.algebra.observable import Observable
from qecd.assimilation.filters import DRAWS, Seen, Tracker
from qecd.assimilation.observations import Innovations, Sensor, log_fit, size_of
from qecd.circuits.route import Route, apply_in_turn
from qecd.embedding.model import Embedding
from qecd.koopman import KoopmanMatrices
from qecd.levels import Measure, State
from qecd.levels.posterior import systematic_draws
from qecd.registers.summation import log_total

# Of the log likelihood, below its peak. An outlier then leaves something to go on from.
_FLOOR = -20


class KernelTracker(Tracker[State]):
    """Steps on a model's ``KoopmanMatrices``, whose state is the belief."""

    def __init__(self, model: Embedding) -> None:
        self._level: KoopmanMatrices = model.matrices
        self._route, self._blurs = Route(model.states), dict[Sensor, float]()
        self._angles = self._route.measured_basis().outcome_angles()
        cut = 1 + [step.target for step in self._route.to_qubits].index(self._level)
        self._to_level, self._to_qubits = self._route.to_qubits[:cut], self._route.to_qubits[cut:]

    def belief_of(self, start: Measure) -> State:
        """Return the quantum state of a measure."""
        return self._level.as_state(apply_in_turn(self._to_level, start))

    def blur(self, sensor: Sensor) -> float:
        """Return the RMS gap between its value at a sample and at the landmarks of that bump."""
        if sensor not in self._blurs:
            basis, angles = self._level.basis, self._level.system.samples.angles
            rows = basis.split.starts(basis.split.fitting, 0, 4096)
            bumps = basis.bumps_of_samples[rows].tocoo()
            values, at_landmarks = sensor.at(angles[rows]), sensor.at(angles[basis.landmarks])
            gaps = sensor.gaps(values[bumps.row], at_landmarks[bumps.col])
            self._blurs[sensor] = size_of(gaps * np.sqrt(bumps.data * bumps.nnz / len(rows)))
        return self._blurs[sensor]

    def noise(self, sensor: Sensor) -> float:  # noqa: D102
        return max(sensor.noise, self.blur(sensor))

    def moved(self, belief: State, t: float, rng: np.random.Generator) -> State:  # noqa: D102
        return self._level.evolve(belief, t)

    def conditioned(  # noqa: D102
        self, belief: State, seen: Seen, record: Innovations, row: int, rng: np.random.Generator
    ) -> tuple[State, Floats]:
        weights = self._probabilities(belief)
        if seen:
            logs = np.zeros(len(weights))
            for column, sensor, value in seen:
                misses = sensor.gaps(value, sensor.at(self._angles))
                record.note(row, column, weights, misses, self.noise(sensor))
                logs += log_fit(misses, self.noise(sensor))
            fit = log_total(logs + np.log(weights + 1e-300)).real
            record.log_fits[row] = record.log_evidences[row] = fit

            def likelihood(angles: Floats) -> Floats:
                fits = (log_fit(c.gaps(value, c.at(angles)), self.noise(c)) for _, c, value in seen)
                return np.asarray(np.exp(np.clip(sum(fits) - logs.max(), _FLOOR, -_FLOOR)))

            belief = self._level.condition(belief, Observable(likelihood, 1, "the likelihood"))
            weights = self._probabilities(belief)
        return belief, self._angles[systematic_draws(weights, DRAWS), 0]

    def state(self, belief: State, draws: Floats) -> State:  # noqa: D102
        return self._route.computer.as_state(apply_in_turn(self._to_qubits, belief))

    def _probabilities(self, belief: State) -> Floats:
        return self._route.probabilities(apply_in_turn(self._to_qubits, belief)).ravel()
