"""Every circuit of a run: a row of settings for each time, and further rows for a calibration."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Self

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.validation import require_dense_matrix
from qecd.algebra.walsh import WalshExpansion
from qecd.circuits.program import Program
from qecd.circuits.route import Route
from qecd.execution.chunks import Chunk, Sweep, stream
from qecd.execution.tally import Tally
from qecd.levels.classical import angles_of, check_times
from qecd.levels.computer import QuantumComputer
from qecd.levels.measures import Measure, PointMass
from qecd.maps.qft import QFT
from qecd.readouts.base import Readout
from qecd.readouts.measurements import Measurements
from qecd.runs.points import PointSource
from qecd.runs.setup import Setup

_MOST_POINTS = 1024
_POINT_STREAM = 1


@attrs.frozen(eq=False, kw_only=True)
class Schedule(Sweep):
    """What a run measures, whatever the backend.

    A row has one setting for each of the readout's slots, or several if each takes its own point
    of a measure.

    Attributes:
        program: The circuit, whose angles the settings give.
        origin: The torus angles of the point that the program prepares.
        start: The starting point or measure.
        draws_points: Whether settings take random points of ``start`` in place of ``origin``.
        mixed_limit: For a measure with infinitely many shots: its exact distribution, as a
            function of the Rz angles. No finite set of circuits would give that.
    """

    program: Program
    origin: Floats
    start: Measure
    draws_points: bool
    mixed_limit: Callable[[Floats], Floats] | None
    times: Floats
    shots: int | None
    seed: int
    readout: Readout

    @classmethod
    def of(
        cls,
        route: Route,
        start: Measure,
        times: Floats,
        shots: int | None,
        seed: int,
        kind: type[Readout],
    ) -> Self:
        """Work out the circuit and the settings for a chain, a start and a kind of readout."""
        route.require_readout()
        system = route.computer.system
        start.bumps(system)  # refuses centres that are not states of the system
        if is_point := isinstance(start, PointMass):
            point = system.as_state(start.x)
        else:  # any point of a measure is reached from this one, by Rz gates
            point = system.as_state(system.from_angles(np.zeros(system.dimension)))
        check_times(system, point, times)
        program = attrs.evolve(route.program(point), ends_in_plain_qft=_ends_in_plain_qft(route))
        draws_points = not is_point and shots is not None
        readout = kind.for_run(program, shots, seed, draws_points=draws_points)
        if not is_point or readout.slots.shifts.any():
            program = attrs.evolve(program, generators=route.shift_generators())
        return cls(
            program=program,
            origin=angles_of(system, point),
            start=start,
            draws_points=draws_points,
            mixed_limit=None if is_point or shots else _mixed_limit(route, start, program),
            times=times,
            shots=shots,
            seed=seed,
            readout=readout,
        )

    @property
    def setup(self) -> Setup:
        """What is asked for."""
        return Setup(
            system=self.program.computer.system,
            shape=self.program.computer.shape,
            start=self.start,
            times=self.times,
            shots=self.shots,
            seed=self.seed,
            readout=self.readout,
        )

    @property
    def sections(self) -> list[range]:
        """The rows of the times, and then those of the calibration."""
        count = len(self.times)
        return [range(count), range(count, count + self.readout.calibration_rows(count))]

    @property
    def width(self) -> int:  # noqa: D102
        return self.readout.slots.count * self._points_per_slot

    def angles(self, chunk: Chunk) -> Floats:  # noqa: D102
        slots = np.tile(chunk.positions, len(chunk.rows)) // self._points_per_slot
        shifts = self.readout.slots.shifts
        angles = self.program.shift_angles(shifts[slots % len(shifts)], in_turns=True)
        if self._calibrates_in(chunk):  # the known point has all its angles at 0
            angles += self.program.shift_angles(-self.origin[None], in_turns=False)
        else:
            angles += self.program.angles(np.repeat(self.times[chunk.rows], len(chunk.positions)))
            if self.draws_points:
                points = np.concatenate([self._points(row)[chunk.positions] for row in chunk.rows])
                angles += self.program.shift_angles(points - self.origin, in_turns=False)
        return np.asarray(angles % math.tau)

    def known_tallies(self, chunk: Chunk) -> list[Tally] | None:  # noqa: D102
        if self.mixed_limit is None or self._calibrates_in(chunk):
            return None
        shape = self.program.computer.shape
        return [Tally.of_grid(self.mixed_limit(row).ravel(), shape) for row in self.angles(chunk)]

    def pool(self, results: Mapping[Chunk, Sequence[Tally]]) -> Measurements:
        """Add up the tallies of each slot. All the rows of the calibration become one."""
        n_times, shape = len(self.times), self.program.computer.shape
        by_slot = defaultdict(list)
        for chunk in sorted(results, key=lambda chunk: chunk.number):
            for (row, position), tally in zip(chunk, results[chunk], strict=True):
                by_slot[min(row, n_times), position // self._points_per_slot].append(tally)
        tallies = [
            pieces[0] if len(pieces) == 1 else Tally.pool(pieces, shape)
            for _, pieces in sorted(by_slot.items())
        ]
        return Measurements(
            slots=self.readout.slots,
            shape=shape,
            tallies=tallies,
            n_times=n_times,
            is_exact=not self.shots,
        )

    @property
    def _points_per_slot(self) -> int:
        """How many settings share a slot. Points grow as √shots, since each costs a circuit."""
        if not (self.draws_points and self.shots):
            return 1
        points = min(_MOST_POINTS, self.shots, 2 ** (self.shots.bit_length() // 2 + 1))
        return max(1, points // self.readout.slots.count)

    def _calibrates_in(self, chunk: Chunk) -> bool:
        return chunk.rows.start >= len(self.times)

    def _points(self, row: int) -> Floats:
        rounds = self.readout.slots.rounds or 1
        return self._source.draw(
            rounds, self.width // rounds, stream(self.seed, _POINT_STREAM, row)
        )

    @functools.cached_property
    def _source(self) -> PointSource:
        return PointSource(self.start.bumps(self.program.computer.system))


def _ends_in_plain_qft(route: Route) -> bool:
    first, *others = route.to_outcomes
    methods = [getattr(type(first), name, None) for name in ("apply", "gates")]
    return not others and methods == [QFT.apply, QFT.gates]


def _mixed_limit(route: Route, start: Measure, program: Program) -> Callable[[Floats], Floats]:
    """Return the distribution for a measure as a function of the Rz angles, from the chain."""
    state, computer = route.state(start), program.computer
    for _, factors in state.terms:
        for factor in factors:
            if not factor.is_pure:
                require_dense_matrix(factor.size, remedy="a number of shots in place of shots=None")

    def distribution(angles: Floats) -> Floats:
        halves = map(Fraction, (angles / 2).tolist())
        terms = WalshExpansion(computer.n_qubits, tuple(zip(program.masks, halves, strict=True)))
        rotated = QuantumComputer(computer.matrices, hamiltonian=terms).conjugate(state, -1.0)
        return route.probabilities(rotated)

    return distribution
