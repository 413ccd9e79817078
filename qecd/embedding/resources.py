"""What an accuracy costs. ``docs/explanation/readouts.md`` gives the method."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal

import attrs
import numpy as np
from qiskit.providers import BackendV2

from qecd._util.arrays import Floats, Labels
from qecd._util.tables import format_table
from qecd._util.validation import real_number
from qecd.algebra.kernel import Kernel
from qecd.algebra.observable import Observable, from_series, real_parts
from qecd.algebra.series import FourierSeries
from qecd.checks.report import unchecked
from qecd.circuits.program import Program
from qecd.circuits.route import Route
from qecd.circuits.size import CircuitSize
from qecd.embedding.bounds import readout_bound
from qecd.embedding.embed import embed
from qecd.errors import InputError, TooLargeError
from qecd.execution.backends import as_backend
from qecd.levels import ClassicalSystem, MatrixMechanics, TorusRotation
from qecd.levels.classical import ObservableLike, as_system, geometry_of
from qecd.levels.conjugacy import frequencies_of
from qecd.limits import MAX_EXACT_PREPARATION_QUBITS, MAX_SHOTS, MIN_TOLERANCE
from qecd.maps import Chain, Preparation
from qecd.readouts import SCHEMES
from qecd.readouts.calibrated import CalibratedScheme
from qecd.readouts.debiased import Gains, gains_of, joint_gains
from qecd.readouts.modes import GAIN_FLOOR, ModeScheme
from qecd.readouts.scheme import Scheme

_WIDEST_HADAMARD = 64
_STANDARD_ERRORS = 2
_TRIMMED_SHARE = 0.02
_LEAST_SHOTS = 128
_MANY_MODES = 64  # past this, the tighter bound takes too long
_POINTS = 2048


@attrs.frozen(kw_only=True)
class Requirement:
    """What one readout needs. What is out of reach is ``None``, and ``reason`` says why.

    Attributes:
        n_qubits: The qubits of each register, as :func:`embed` takes them.
        shots: The shots for each time, without noise.
        bias: A bound on the error that remains with infinitely many shots.
        depth: The depth of the compiled circuit.
        two_qubit_gates: Its number of two-qubit gates.
        gates: Its number of each instruction, by name.
    """

    n_qubits: tuple[int, ...] | None = None
    shots: int | None = None
    bias: float | None = None
    depth: int | None = None
    two_qubit_gates: int | None = None
    gates: dict[str, int] | None = None
    reason: str = ""


@attrs.frozen(eq=False, repr=False)
class Resources(Mapping[str, Requirement]):
    """The :class:`Requirement` of each readout, by its name. It prints as a table."""

    _requirements: dict[str, Requirement]
    _title: str

    def __getitem__(self, readout: str) -> Requirement:
        return self._requirements[readout]

    def __iter__(self) -> Iterator[str]:
        return iter(self._requirements)

    def __len__(self) -> int:
        return len(self._requirements)

    def __repr__(self) -> str:
        def row(readout: str, need: Requirement) -> list[str]:
            total = need.gates and sum(need.gates.values())
            counts = (need.shots, total, need.two_qubit_gates, need.depth)
            return [
                readout,
                ",".join(map(str, need.n_qubits or "-")),
                "-" if need.bias is None else f"{need.bias:.2g}",
                *("-" if count is None else f"{count:,}" for count in counts),
            ]

        header = ("readout", "qubits", "bias", "shots", "gates", "two-qubit", "depth")
        table = format_table(header, (row(*item) for item in self.items()), left=1)
        notes = [f"{readout}: {need.reason}" for readout, need in self.items() if need.reason]
        caveats = (
            "Shots are for each time, without noise. On a device, calibrated stays accurate.",
            'From a point, so does readout="peak": 64 shots give each angle to 2π / 2**qubits.',
        )
        return "\n".join([self._title, "", table, "", *notes, *caveats])


def resources(
    system: ClassicalSystem,
    f: ObservableLike,
    tolerance: float = 0.01,
    backend: str | BackendV2 | None = None,
    *,
    p: float = 0.25,
    tau: float = 0.25,
    kernel: Kernel | None = None,
    preparation: Literal["exact", "hadamard"] = "exact",
    qft: Literal["unitary", "dynamic"] = "unitary",
) -> Resources:
    """Find the qubits and shots with which each readout estimates f to within a tolerance.

    The registers are the smallest for which a bound on the bias, anywhere on the torus, is at most
    half the tolerance. The shots fit two standard errors into what is left.

    Args:
        system: The classical system.
        f: The observable.
        tolerance: The error allowed, in the units of f.
        backend: Where gates are counted. By default, in gates that any simulator knows.
        p: As for :func:`embed`.
        tau: As for :func:`embed`.
        kernel: As for :func:`embed`.
        preparation: As for :func:`embed`.
        qft: As for :func:`embed`.

    Examples:
        >>> needs = resources(TorusRotation([1.0]), "sin(theta)", tolerance=0.01)
        >>> needs["plain"].n_qubits, needs["debiased"].n_qubits
        ((11,), (2,))
    """
    observable, tolerance = as_system(system).as_observable(f), real_number("tolerance", tolerance)
    remedy = "Its n_qubits says how many qubits it needs, and model.plan what a run costs."
    geometry_of(system).require_modes("resources", remedy)
    rotation = TorusRotation(frequencies_of(system))  # the circuits depend on nothing else

    @functools.cache
    def candidate(widths: tuple[int, ...]) -> _TrialModel:
        with unchecked():
            model = embed(
                rotation, widths, p=p, tau=tau, kernel=kernel, preparation=preparation, qft=qft
            )
        return _TrialModel(model.states, model.matrices)

    @functools.cache
    def compiled(widths: tuple[int, ...]) -> dict[str, Any]:
        where = as_backend("aer" if backend is None else backend, candidate(widths).program)
        try:
            size = CircuitSize.of(where.circuit)
        except TooLargeError as error:
            return {"reason": str(error)}
        return attrs.asdict(size, filter=attrs.filters.exclude("qubits"))

    place = as_backend(
        "aer" if backend is None else backend, candidate((1,) * rotation.dimension).program
    )
    if not tolerance > MIN_TOLERANCE * np.abs(observable.series.coefficients).max():
        raise InputError(
            f"tolerance must be above {MIN_TOLERANCE:g} times the size of f, got {tolerance:g}."
        )
    parts = [_Target.of(part, tolerance) for part in real_parts(observable)]
    widest = MAX_EXACT_PREPARATION_QUBITS if preparation == "exact" else _WIDEST_HADAMARD

    def requirement(readout: type[Scheme]) -> Requirement:
        def bias(widths: tuple[int, ...]) -> float:
            return max(candidate(widths).bias(readout, part) for part in parts)

        widths = _smallest(rotation.dimension, widest, lambda widths: bias(widths) <= tolerance / 2)
        if widths is None:
            remedy = 'preparation="hadamard"' if preparation == "exact" else "a larger tolerance"
            return Requirement(reason=f"Out of reach on {widest} qubits a register. Use {remedy}.")
        room = (tolerance - bias(widths)) / _STANDARD_ERRORS
        shots = max(candidate(widths).shots(readout, part, room) for part in parts)
        need = Requirement(n_qubits=widths, shots=shots, bias=bias(widths), **compiled(widths))
        if shots > MAX_SHOTS:
            return attrs.evolve(need, reason="No run takes so many shots. Use a larger tolerance.")
        return need

    title = (
        f"To estimate {observable.name} within {tolerance:g}, with {preparation} preparation and "
        f"the {qft} QFT, on {place.name}:"
    )
    return Resources({name: requirement(kind) for name, kind in SCHEMES.items()}, title)


@attrs.frozen(eq=False)
class _Target:
    """A real observable without its many tiny modes, and the total size of those."""

    f: Observable
    trimmed: float

    @classmethod
    def of(cls, f: Observable, tolerance: float) -> "_Target":
        sizes = np.abs(f.series.coefficients)
        rising = np.sort(sizes)
        dropped = np.searchsorted(rising[:-1].cumsum(), _TRIMMED_SHARE * tolerance)
        kept = sizes >= rising[dropped]
        series = FourierSeries(f.series.wavevectors[kept], f.series.coefficients[kept])
        return cls(from_series(series, f.name).real, float(sizes[~kept].sum()))


@attrs.frozen(eq=False)
class _TrialModel:
    """A model of one size."""

    states: Chain
    matrices: MatrixMechanics

    @functools.cached_property
    def program(self) -> Program:
        program = Route(self.states).program(np.linspace(0.7, 2.9, len(self.matrices.widths)))
        return attrs.evolve(program, index_sets=self.matrices.index_sets, ends_in_plain_qft=True)

    def bias(self, readout: type[Scheme], target: _Target) -> float:
        series = target.f.series
        if issubclass(readout, ModeScheme):
            is_lost = self._damping(series.wavevectors) < GAIN_FLOOR
            return target.trimmed + float(np.abs(series.coefficients[is_lost]).sum())
        if len(series.coefficients) > _MANY_MODES:  # the extra terms weigh at most 1 - r_k
            lost = np.abs(series.coefficients) @ (1 - self._damping(series.wavevectors))
            return 2 * (target.trimmed + float(lost))
        preparations = [step for step in self.states if isinstance(step, Preparation)]
        return 2 * target.trimmed + readout_bound(self.matrices, preparations, target.f)

    def shots(self, readout: type[Scheme], target: _Target, stderr: float) -> int:
        """Return the shots that give this standard error at the worst point."""
        g, least = target.f * (1 / stderr), _LEAST_SHOTS
        if issubclass(readout, ModeScheme):
            damping = self._damping(g.series.wavevectors)
            damping[damping < GAIN_FLOOR] = np.inf
            g = g.scale_modes(lambda _: 1 / damping).real
            least = max(least, 2 ** (g.dimension + 1))
            if issubclass(readout, CalibratedScheme):  # each gain must stand clear of its error
                least = max(least, math.ceil(64 / damping.min() ** 2))
        points = np.random.default_rng(0).uniform(0, math.tau, (_POINTS, g.dimension))
        square, mean = (h.scale_modes(self._damping).at(points).real for h in (g * g, g))
        # That is the variance over all positions of the grid. Midway between two grid points it
        # is about twice as large, and so is the sum with a calibration's.
        return max(least, math.ceil(2 * (square - mean**2).max()))

    def _damping(self, modes: Labels) -> Floats:
        return joint_gains(self._gains, modes)

    @functools.cached_property
    def _gains(self) -> tuple[Gains, ...]:
        return gains_of(self.program)


def _smallest(
    dimension: int, widest: int, suffices: Callable[[tuple[int, ...]], bool]
) -> tuple[int, ...] | None:
    """Find the smallest equal registers that suffice, and then shrink each as far as it can go."""
    width = next((m for m in range(1, widest + 1) if suffices((m,) * dimension)), None)
    if width is None:
        return None
    widths = [width] * dimension
    for axis in range(dimension):
        widths[axis] = next(
            m for m in range(1, width + 1) if suffices((*widths[:axis], m, *widths[axis + 1 :]))
        )
    return tuple(widths)
