"""Every circuit of a run: a row of settings for each time, and further rows for a calibration."""

import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Self

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.messages import warn_user
from qecd._util.validation import require_dense_matrix
from qecd.algebra.walsh import WalshExpansion
from qecd.circuits.program import Program
from qecd.circuits.route import Route
from qecd.errors import ResolutionWarning, TooLargeError
from qecd.execution.counts import Counts
from qecd.execution.partition import Chunk, Sweep, stream
from qecd.levels import FourierBasis
from qecd.levels.classical import ClassicalSystem, geometry_of
from qecd.levels.computer import QuantumComputer
from qecd.levels.conjugacy import angles_of
from qecd.levels.statistical import Measure, PointMass, as_measure
from qecd.levels.von_mises import VonMisesComponent, von_mises_quantiles
from qecd.limits import MAX_MIXTURE_POINTS, MAX_QFT_DISTANCE, MAX_SETTINGS
from qecd.maps.qft import FAR_FROM_QFT, QFT, is_approximate
from qecd.readouts.measurements import Grid, Outcomes
from qecd.readouts.readout import Readout
from qecd.readouts.scheme import Scheme
from qecd.runs.prepared import Prepared, Start, refusal_of_shifts
from qecd.runs.setup import Setup, as_readout

_MOST_POINTS = 1024
_POINT_STREAM = 1


class PointSource:
    """Turns uniform random numbers into angles, by inverting distribution functions."""

    def __init__(self, components: Sequence[VonMisesComponent]) -> None:
        self._shares = np.cumsum([component.weight for component in components])[:-1]
        self._centres = np.array([component.angles for component in components])
        self._concentrations = np.array([component.concentrations for component in components])

    def draw(self, rounds: int, size: int, rng: np.random.Generator) -> Floats:
        """Return the angles of ``rounds`` independent samples of ``size`` points, in one array.

        Each sample is a Latin hypercube, which covers the measure more evenly than chance would.
        """
        strata = np.tile(np.arange(size), (1 + self._centres.shape[1], rounds, 1))
        uniform = (rng.permuted(strata, axis=-1) + rng.random(strata.shape)) / size
        choice, *levels = uniform.reshape(len(strata), -1)
        drawn = np.searchsorted(self._shares, choice, side="right")
        angles, concentrations = self._centres[drawn], self._concentrations[drawn]
        for concentration in np.unique(concentrations[np.isfinite(concentrations)]):
            chosen = concentrations == concentration
            angles[chosen] += von_mises_quantiles(concentration, np.transpose(levels)[chosen])
        return np.asarray(angles)


@attrs.frozen(eq=False)
class _Asked:
    """The arguments of a run that do not depend on its start."""

    times: Floats
    shots: int | None
    seed: int
    kind: type[Scheme]
    readout: Readout | None

    def scheme(self, program: Program, *, draws_points: bool = False) -> Scheme:
        scheme = self.kind.for_run(program, self.shots, self.seed, draws_points=draws_points)
        return scheme if self.readout is None else scheme.read_by(self.readout)

    def setup(
        self, system: ClassicalSystem, outcomes: Outcomes, start: Measure | None, scheme: Scheme
    ) -> Setup:
        """Return the setup, unless its readout could not read it. Warn if it could only just."""
        setup = Setup(
            system=system,
            outcomes=outcomes,
            start=start,
            times=self.times,
            shots=self.shots,
            seed=self.seed,
            scheme=scheme,
        )
        setup.require_readable()
        if (least := scheme.shots_per_point) and (self.shots or math.inf) < least * setup.n_points:
            warn_user(
                f"The {scheme.display_name()} readout needs {least} shots for each point. For "
                f"{setup.n_points:,} point(s), give shots={least * setup.n_points} or more.",
                ResolutionWarning,
            )
        return setup


@attrs.frozen(eq=False, kw_only=True)
class Schedule:
    """The angles of all that a run measures, whatever the backend.

    A row has one setting for each of the scheme's slots, or several if each takes its own point
    of a measure. Rows past those of the times are at the calibration's known point.

    Attributes:
        setup: What is asked for.
        program: The circuit, whose angles the settings give.
        origin: The torus angles of the point that the program prepares.
        points: For a finite mixture, the angles of the points that have slots of their own.
        draws_points: Whether settings take random points of the start instead.
        mixed_limit: For a measure with infinitely many shots: its exact distribution, as a
            function of the Rz angles. No finite set of circuits would give that.
        known_start: What a checkpoint knows the start by. Where outcomes lie on no grid, that is
            their distribution at time 0.
    """

    setup: Setup
    program: Program
    origin: Floats = attrs.Factory(lambda self: np.zeros(len(self.setup.shape)), takes_self=True)
    points: Floats | None = None
    draws_points: bool = False
    mixed_limit: Callable[[Floats], Floats] | None = None
    known_start: Measure | None = attrs.Factory(lambda self: self.setup.start, takes_self=True)

    @classmethod
    def of(
        cls,
        route: Route,
        x: Start,
        times: Floats,
        shots: int | None,
        seed: int,
        readout: str | Readout,
        *,
        must_draw: bool = False,
    ) -> Self:
        """Work out the circuit and its settings. Only here does a run ask which basis it has.

        ``must_draw`` draws the points even of a finite mixture, as a checkpoint may have begun to.
        """
        asked, basis = _Asked(times, shots, seed, *as_readout(readout)), route.measured_basis()
        geometry_of(basis.system).require_times(times)
        if isinstance(basis, FourierBasis) and not route.takes_as_it_is(x):
            return cls._from_measure(route, basis, as_measure(x), asked, must_draw=must_draw)
        return cls._from_state(route, x, asked)

    @classmethod
    def _from_state(cls, route: Route, x: Start, asked: _Asked) -> Self:
        """Prepare one state, and never move it."""
        if asked.kind.uses_modes:
            raise refusal_of_shifts(asked.kind.name, route, x)
        program = _program(route, x)
        prepared = Prepared.of(route, program, x, asked.times)
        system, scheme = route.measured_basis().system, asked.scheme(program)
        setup = asked.setup(system, prepared.outcomes, prepared.start, scheme)
        setup = attrs.evolve(setup, distributions=prepared.distributions)
        return cls(setup=setup, program=program, known_start=prepared.measured)

    @classmethod
    def _from_measure(
        cls, route: Route, basis: FourierBasis, start: Measure, asked: _Asked, *, must_draw: bool
    ) -> Self:
        """Prepare one point, from which Rz gates reach all the others."""
        system, geometry, shots = basis.system, geometry_of(basis.system), asked.shots
        components = start.bumps(system)  # refuses centres that are not states of the system
        if asked.kind.uses_modes:
            peak = ' or "peak"' if all(component.is_point for component in components) else ""
            geometry.require_modes(f'readout="{asked.kind.name}"', f'Use readout="plain"{peak}.')
        if is_point := isinstance(start, PointMass):
            point = system.as_state(start.x)
        else:
            point = system.as_state(geometry.point_at(np.zeros(system.dimension)))
        geometry.check_run(components, asked.times, basis.shape)
        program = _program(route, point)
        scheme, points = asked.scheme(program), None
        # With infinitely many shots, a linear readout gains nothing from points that are apart.
        wants_points = not is_point and (shots is not None or not scheme.is_linear)
        if wants_points and not must_draw and _has_room(components, scheme, asked):
            points = np.array([component.angles for component in components])
            slots = scheme.slots.for_points(np.array([c.weight for c in components]))
            scheme = attrs.evolve(scheme, slots=slots)
        elif not is_point and shots is not None:
            scheme = asked.scheme(program, draws_points=True)
        if not is_point or scheme.slots.shifts.any():
            program = attrs.evolve(program, generators=route.shift_generators(basis.matrices))
        setup = asked.setup(system, Grid(system, basis.shape), start, scheme)
        is_pooled = not is_point and points is None
        return cls(
            setup=setup,
            program=program,
            origin=angles_of(system, point),
            points=points,
            draws_points=is_pooled and shots is not None,
            mixed_limit=_mixed_limit(route, start, program) if is_pooled and not shots else None,
        )

    @functools.cached_property
    def sweep(self) -> Sweep:
        """The table of settings, with one copy, and one calibration for all the times."""
        setup, n_times = self.setup, len(self.setup.times)
        return Sweep(
            n_rows=n_times,
            width=setup.scheme.slots.count * self._points_per_slot,
            shots=setup.shots,
            seed=setup.seed,
            block_rows=n_times,
            calibration_rows=setup.scheme.calibration_rows(n_times),
        )

    @property
    def round_width(self) -> int:
        """The number of settings in a round, which has every shift."""
        return self.sweep.width // (self.setup.scheme.slots.rounds or 1)

    def angles(self, chunk: Chunk) -> Floats:
        """Return the angles of a chunk's settings, one row for each."""
        program, times, slots = self.program, self.setup.times, self.setup.scheme.slots
        numbers = np.tile(chunk.positions, len(chunk.rows)) // self._points_per_slot
        angles = program.shift_angles(slots.shifts[slots.shift_numbers[numbers]], in_turns=True)
        rows = [row for row in chunk.rows if row < len(times)]
        of_times, of_calibration = np.split(angles, [len(rows) * len(chunk.positions)])
        if len(of_calibration):  # the known point has all its angles at 0
            of_calibration += program.shift_angles(-self.origin[None], in_turns=False)
        if rows:
            of_times += program.angles(np.repeat(times[rows], len(chunk.positions)))
        if rows and (self.draws_points or self.points is not None):
            points = np.concatenate([self._points(row)[chunk.positions] for row in rows])
            of_times += program.shift_angles(points - self.origin, in_turns=False)
        return np.asarray(angles % math.tau)

    def known_counts(self, chunk: Chunk) -> list[Counts] | None:
        """Return a chunk's result, if it comes from a formula and not from the circuit."""
        if self.mixed_limit is None or chunk.rows[0] >= len(self.setup.times):
            return None
        shape = self.setup.shape
        return [Counts.of_grid(self.mixed_limit(row).ravel(), shape) for row in self.angles(chunk)]

    @property
    def _points_per_slot(self) -> int:
        """How many settings share a slot. Points grow as √shots, since each costs a circuit."""
        shots = self.setup.shots
        if not (self.draws_points and shots):
            return 1
        points = min(_MOST_POINTS, shots, 2 ** (shots.bit_length() // 2 + 1))
        return max(1, points // self.setup.scheme.slots.count)

    def _points(self, row: int) -> Floats:
        """Return the torus angles at which each setting of a row starts."""
        if self.points is not None:
            return np.asarray(self.points[self.setup.scheme.slots.point_numbers])
        rng = stream(self.setup.seed, _POINT_STREAM, row)
        return self._source.draw(self.sweep.width // self.round_width, self.round_width, rng)

    @functools.cached_property
    def _source(self) -> PointSource:
        assert self.setup.start is not None
        return PointSource(self.setup.start.bumps(self.setup.system))


def _program(route: Route, x: Start) -> Program:
    """Return the circuit, with what the readouts and backends need to know of a Fourier basis."""
    program, basis, (first, *others) = route.program(x), route.measured_basis(), route.to_outcomes
    if not isinstance(basis, FourierBasis):
        return program
    methods = [getattr(type(first), name, None) for name in ("apply", "gates")]
    return attrs.evolve(
        program,
        index_sets=basis.matrices.index_sets,
        ends_in_plain_qft=not others and methods == [QFT.apply, QFT.gates],
        qft_distance=_known_distance(first) if is_approximate(first) and not others else None,
    )


def _known_distance(qft: QFT) -> float:
    """Return a bound on an approximate QFT's distance, and warn of one that is no QFT at all."""
    try:
        distance = qft.distance
    except TooLargeError:
        return 2.0  # no two unitaries are further apart
    if distance >= MAX_QFT_DISTANCE:
        warn_user(
            f"{qft.display_name()} is at a distance of {distance:.3g} from the QFT. {FAR_FROM_QFT}"
        )
    return distance


def _has_room(components: Sequence[VonMisesComponent], scheme: Scheme, asked: _Asked) -> bool:
    """Tell whether a measure has so few points that each can have all the readout's slots."""
    width = len(components) * scheme.slots.count
    return (
        all(component.is_point for component in components)
        and len(components) <= MAX_MIXTURE_POINTS
        and 2 * width <= (asked.shots or math.inf)  # one shot shows no spread
        and 2 * width * len(asked.times) <= MAX_SETTINGS  # a calibration at most doubles the rows
    )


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
