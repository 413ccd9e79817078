"""A finished run: the outcomes at each time."""

import operator

import attrs
import numpy as np

from qecd.algebra.angles import grid_angles
from qecd.arrays import Floats
from qecd.circuits.program import Program
from qecd.errors import InputError
from qecd.execution import aer
from qecd.execution.estimate import Estimate, exact_values, from_parts, mean_and_stderr, real_parts
from qecd.execution.progress import track
from qecd.execution.sampling import Tally, draw_tally, require_room, stream
from qecd.levels.classical import ClassicalSystem, ObservableLike
from qecd.levels.measures import Measure
from qecd.levels.statistical import StatisticalLevel
from qecd.validation import shown


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Run:
    """The outcomes of a model's circuits, from which any observable can be estimated.

    Attributes:
        system: The classical system.
        times: The times.
        shape: The number of outcomes N of each register. Outcome b stands for the angle 2πb/N.
        shots: The shots at each time, or ``None`` for infinitely many.
        seed: The seed that repeats this run, whether or not one was given.
    """

    system: ClassicalSystem
    times: Floats
    shape: tuple[int, ...]
    shots: int | None
    seed: int
    _start: Measure
    _tallies: tuple[Tally, ...]

    def __repr__(self) -> str:
        shots = "infinitely many" if self.shots is None else f"{self.shots:,}"
        return f"<Run of {self.system}: {len(self.times)} time(s), {shots} shots each>"

    def counts(self, i: int) -> dict[tuple[int, ...], int]:
        """Return how often each outcome, a tuple of grid indices, came up at ``times[i]``."""
        if self.shots is None:
            raise InputError("A run with shots=None has no counts. Use model.probabilities.")
        try:
            tally = self._tallies[operator.index(i)]
        except (IndexError, TypeError):
            raise InputError(
                f"i must be a position in times, from 0 to {len(self.times) - 1}, got {shown(i)}."
            ) from None
        return dict(zip(map(tuple, tally.outcomes.tolist()), tally.weights.tolist(), strict=True))

    def estimate(self, f: ObservableLike) -> Estimate:
        """Average f over the grid points that were measured, Eq. (74).

        Args:
            f: A formula in the system's coordinates, a function with one array argument for each
                coordinate, or an :class:`~qecd.Observable`.
        """
        observable = self.system.as_observable(f)
        parts = real_parts(observable)
        moments = np.array(
            [
                [mean_and_stderr(part.at(angles), tally.weights, self.shots) for part in parts]
                for tally in self._tallies
                for angles in [self._angles(tally)]
            ]
        )
        mean, stderr = (from_parts(list(moment)) for moment in moments.T)
        exact = exact_values(StatisticalLevel(self.system), observable, self._start, self.times)
        return Estimate(observable.name, self.times.copy(), mean, stderr, exact)

    def _angles(self, tally: Tally) -> Floats:
        return np.stack(list(map(grid_angles, tally.outcomes.T, self.shape)), axis=-1)


def execute(
    program: Program,
    start: Measure,
    times: Floats,
    *,
    shots: int | None,
    seed: int,
    progress: bool | None,
) -> Run:
    """Run the program's circuit on Aer for each time."""
    shape = program.computer.shape
    require_room(shape, len(times), shots)
    sweep = track(aer.distributions(program, times), len(times), "Running on Aer", progress)
    return Run(
        system=program.computer.system,
        times=times,
        shape=shape,
        shots=shots,
        seed=seed,
        start=start,
        tallies=tuple(draw_tally(p, shape, shots, stream(seed, i)) for i, p in enumerate(sweep)),
    )
