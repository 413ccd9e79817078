"""The model: a chain of states and a chain of observables that agree."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypeVar

import attrs
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression
from qiskit.providers import BackendV2

from qecd import levels, maps
from qecd._util.arrays import Floats, Values
from qecd._util.validation import Default, as_seed, as_shots, as_times, real_number
from qecd.algebra.kernel import Kernel
from qecd.algebra.observable import Observable, from_parts, is_series, real_parts
from qecd.algebra.probes import as_probe
from qecd.checks.report import Check, Report, checks_are_on, enforce
from qecd.checks.systems import check_system
from qecd.circuits.route import Route
from qecd.embedding.budget import ErrorBudget, predictions
from qecd.embedding.columns import both_columns
from qecd.embedding.conditioning import conditioning_checks, has_own_condition
from qecd.embedding.consistency import (
    expectation_checks,
    feature_map_checks,
    kernel_checks,
    not_followed,
)
from qecd.embedding.idealized import MatrixModel, Spectrum
from qecd.embedding.readout_checks import circuit_checks, readout_checks
from qecd.errors import CompositionError, InputError
from qecd.execution.backends.base import Copies
from qecd.levels.base import OBSERVABLES, STATES
from qecd.levels.classical import ObservableLike, geometry_of
from qecd.levels.statistical import as_measure, means_over_time
from qecd.readouts.readout import Readout
from qecd.runs.experiment import Experiment, Request
from qecd.runs.job import Job, launch
from qecd.runs.plan import Plan
from qecd.runs.prepared import Start
from qecd.runs.run import Estimate, Run
from qecd.runs.setup import Times

if TYPE_CHECKING:  # it is slow to load
    from qiskit_ibm_runtime.options_models import SamplerOptions

DEFAULT_SHOTS = 10_000
_AER = Default("aer")

LevelT = TypeVar("LevelT", bound=levels.Level)
ReadoutName: TypeAlias = Literal["plain", "debiased", "calibrated", "peak"]


@attrs.frozen(init=False, repr=False)
class Embedding:
    """A classical system in a quantum computer: both columns of the paper's Fig. 2.

    Making one checks what neither chain can check alone: that each step keeps expectations, and
    that the circuit does what the chain says. :func:`embed` makes the usual one.

    In the methods, ``x`` is a state of the system in its own coordinates (a bare number if there
    is one), or a measure where that is said. ``f`` is a formula in the coordinates, a function with
    one array argument for each, or an :class:`Observable`. ``shots=None`` means infinitely many.

    Attributes:
        states: The chain from points down to the qubits.
        observables: The chain from functions down to the same level. If it is left out, each map
            of ``states`` gets the one beside it in the figure.

    Raises:
        CompositionError: If the chains do not start and end on the same levels, or if
            ``observables`` is left out and a map of your own has no partner.
        CommutationError: If a check fails.
    """

    states: maps.Chain
    observables: maps.Chain

    def __init__(self, states: maps.Map, observables: maps.Map | None = None) -> None:
        self.__attrs_init__(*both_columns(states, observables))
        if checks_are_on():
            enforce(self._checks(again=False))

    def __repr__(self) -> str:
        return (
            f"Embedding of {self.system!r}\n"
            f"  states:      {self.states}\n"
            f"  observables: {self.observables}"
        )

    def _repr_html_(self) -> str:
        return "".join(part._repr_html_() for part in (self.system, self.states, self.observables))

    @property
    def system(self) -> levels.ClassicalSystem:
        """The classical system."""
        assert isinstance(self.states.source, levels.ClassicalSystem)
        return self.states.source

    @property
    def statistical(self) -> levels.StatisticalLevel:
        """The level of probability measures. Every system has one, even if the chain skips it."""
        return self._find(levels.StatisticalLevel) or levels.StatisticalLevel(self.system)

    @property
    def rkhs(self) -> levels.RKHSQuantumSystem:
        """The quantum system on the reproducing kernel Hilbert space."""
        return self._level(levels.RKHSQuantumSystem)

    @property
    def kernel(self) -> Kernel:
        """The kernel of that space."""
        return self.rkhs.kernel

    @property
    def matrices(self) -> Any:
        """The matrix level: a ``MatrixMechanics``, or on a kernel basis a ``KoopmanMatrices``."""
        return self._level(levels.MatrixLevel)  # type: ignore[type-abstract]

    @property
    def computer(self) -> levels.QuantumComputer:
        """The level of the qubits, with its Hamiltonian."""
        return self._level(levels.QuantumComputer)

    def check(self, f: ObservableLike | None = None) -> Report:
        """Check every identity of the diagram. A failure does not raise.

        Args:
            f: An observable to follow down the diagram as well as the probes. Its rows come last,
                and their errors are relative to the sum of the sizes of its Fourier coefficients.
                On a learned basis they are relative to its spread.
        """
        parts = [] if f is None else real_parts(self.system.as_observable(f))
        if learned := [step for step in self.observables if isinstance(step, maps.LearnedMap)]:
            own = (step.check_held_out(part, part.name) for step in learned for part in parts)
            return Report((*self._checks(again=True), *own))
        if not (geometry_of(self.system).is_smooth or all(map(is_series, parts))):
            return Report((*self._checks(again=True), not_followed(self.system)))
        return Report(tuple(self._checks(again=True, own=[as_probe(part) for part in parts])))

    def circuit(
        self, x: ArrayLike | levels.State, t: float | ParameterExpression = 0.0
    ) -> QuantumCircuit:
        """Return the measured circuit that starts at x and evolves for time t.

        ``t`` may be a Qiskit ``Parameter``, for up to 20 qubits a register. The measured bits, read
        as a binary number, are the position of the outcome in ``probabilities(x, t).ravel()``.
        """
        return self.states.circuit(x, t)

    def probabilities(self, x: Start, t: float = 0.0) -> Floats:
        """Return the chain's distribution of outcomes, with one axis for each torus dimension."""
        route = Route(self.states)
        return route.probabilities(route.computer.evolve(route.state(x), real_number("t", t)))

    def run(
        self,
        x: Start,
        times: Times,
        *,
        shots: int | None = DEFAULT_SHOTS,
        backend: str | BackendV2 = _AER,
        readout: ReadoutName | Readout = "plain",
        seed: int | None = None,
        copies: Copies = 1,
        sampler_options: Mapping[str, Any] | SamplerOptions | None = None,
        executor: Executor | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
    ) -> Run:
        """Run the circuit for each time, and keep the outcomes.

        Args:
            x: The starting state, or a measure from which starting states are drawn. Or a pure
                ``State`` of the qubits, which is prepared as it is: the maps above the change of
                basis do not act on it. ``circuit`` and ``probabilities`` take one too.
            times: The times. They may be dates if x came from dated rows of an attractor's record.
            shots: The total for each time. A calibration's shots are extra.
            backend: ``"aer"``, ``"analytic"``, a fake device such as ``"fake_fez"``, an IBM
                device such as ``"ibm_fez"`` or ``"ibm_least_busy"``, or a Qiskit ``BackendV2``.
                Jobs go to a real device without a question; :meth:`plan` shows their cost.
                An attractor takes ``"analytic"`` unless you name another.
            readout: ``"plain"`` is the paper's mean over the measured grid points, Eq. (74).
                ``"debiased"`` removes its bias, and ``"calibrated"`` also that of a device's noise.
                ``"peak"`` finds where each point's outcomes pile up, from about 64 shots a point,
                with or without noise. A :class:`Readout` of your own reads the plain one's shots.
            seed: Makes a simulated run repeatable.
            copies: How many times to lay the circuit on a device's chip, side by side. They share
                the shots. ``"auto"`` takes as many good ones as make the run cheapest.
            sampler_options: A dict or a ``SamplerOptions`` for IBM's Sampler, as for twirling.
            executor: Does the chunks of a simulation in parallel. The result does not depend on it.
            checkpoint: A file that records progress. The same call goes on where it stopped.
            progress: Whether to show a bar. By default, long runs show one, except in a pipe.
        """
        request = Request(self.states, x, times, shots, backend, readout, copies, sampler_options)
        return launch(request, seed, checkpoint, executor, progress).result()

    def submit(
        self,
        x: Start,
        times: Times,
        *,
        shots: int | None = DEFAULT_SHOTS,
        backend: str | BackendV2 = _AER,
        readout: ReadoutName | Readout = "plain",
        seed: int | None = None,
        copies: Copies = 1,
        sampler_options: Mapping[str, Any] | SamplerOptions | None = None,
        executor: Executor | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
    ) -> Job:
        """Start what :meth:`run` does, and return once the jobs are sent, five a minute on IBM.

        :func:`qecd.attach` finds them again from the checkpoint, in any process. Repeating the call
        sends only the jobs that have failed. A simulator does all its work before this returns.
        """
        request = Request(self.states, x, times, shots, backend, readout, copies, sampler_options)
        return launch(request, seed, checkpoint, executor, progress, always_keep=True)

    def plan(
        self,
        x: Start,
        times: Times,
        *,
        shots: int | None = DEFAULT_SHOTS,
        backend: str | BackendV2 = "aer",
        readout: ReadoutName | Readout = "plain",
        seed: int | None = None,
        copies: Copies = 1,
        sampler_options: Mapping[str, Any] | SamplerOptions | None = None,
    ) -> Plan:
        """Return what :meth:`run` would submit, and the means to decode it. Nothing is run.

        The circuit is compiled for ``backend``; by default, into gates that any simulator knows.
        """
        request = Request(self.states, x, times, shots, backend, readout, copies, sampler_options)
        experiment = Experiment(request, seed)
        experiment.warn()
        return Plan(experiment)

    def spectrum(self, f: ObservableLike) -> Spectrum:
        """Return the eigenvalues and eigenfunctions of S_n, the matrix of a real f, Eq. (64)."""
        observable = self.system.as_observable(f)
        if not observable.is_real:
            raise InputError("f must be real to have a spectrum. Take re(...) or im(...) of it.")
        return MatrixModel.of(self.states, self.observables).spectrum(observable)

    def ideal_measurement(
        self,
        f: ObservableLike,
        x: ArrayLike | levels.Measure,
        times: ArrayLike,
        *,
        shots: int | None = DEFAULT_SHOTS,
        seed: int | None = None,
    ) -> Estimate:
        """Measure S_n in its own eigenbasis, as no circuit here does, Eqs. (64) to (66).

        The state is that of the matrix level, so neither a preparation nor the QFT takes part.
        """
        observable = self.system.as_observable(f)
        sweep, shots, seed = as_times(times), as_shots(shots), as_seed(seed)
        geometry_of(self.system).require_times(sweep)
        upper = MatrixModel.of(self.states, self.observables)
        start = upper.state(x)
        mean, stderr, spread = from_parts(
            [
                upper.measure(part, (upper.level.evolve(start, t) for t in sweep), shots, seed, k)
                for k, part in enumerate(real_parts(observable))
            ]
        )
        series = mean, stderr, self._exact(observable, x, sweep), spread
        from_measure = not isinstance(as_measure(x), levels.PointMass)
        return Estimate(observable.name, sweep, *series, from_measure=from_measure)

    def error_budget(
        self,
        f: ObservableLike,
        x: ArrayLike | levels.Measure,
        times: ArrayLike,
        *,
        shots: int | None = DEFAULT_SHOTS,
    ) -> ErrorBudget:
        """Split the error of a run into projection, bias and shot noise, without running it."""
        observable = self.system.as_observable(f)
        sweep, shots = as_times(times), as_shots(shots)
        Route(self.states).measured_basis()
        MatrixModel.of(self.states, self.observables)  # a learned basis is refused for this reason
        remedy = "Compare a run's mean with its `exact`."
        geometry_of(self.system).require_modes("error_budget", remedy)
        parts = [
            predictions(self.states, self.observables, g, x, sweep) for g in real_parts(observable)
        ]
        projected, measured, _ = from_parts(parts)
        spread = from_parts([of_one / math.sqrt(shots or math.inf) for *_, of_one in parts])
        exact = self._exact(observable, x, sweep)
        return ErrorBudget(sweep, projected - exact, measured - projected, spread)

    def _find(self, kind: type[LevelT]) -> LevelT | None:
        """Return the last level of this kind that the states reach."""
        found = [step.target for step in self.states if isinstance(step.target, kind)]
        return found[-1] if found else None

    def _level(self, kind: type[LevelT]) -> LevelT:
        if (level := self._find(kind)) is None:
            raise CompositionError(
                f"This model has no {kind.__name__}: its states pass through {self.states}. "
                "Add the maps that lead there, or look at the levels of model.states."
            )
        return level

    def _exact(self, f: Observable, x: ArrayLike | levels.Measure, times: Floats) -> Values:
        return means_over_time(self.system, f, as_measure(x), times)

    def _checks(self, *, again: bool, own: Sequence[Observable] = ()) -> Iterator[Check]:
        """Run the checks; without ``again``, only those that a run needs and ``>>`` has not run."""
        is_rotation = type(self.system) is levels.TorusRotation
        of_system = () if is_rotation else check_system(self.system)
        yield from (premises := Report((*of_system, *kernel_checks(self.states))))
        if not premises.ok:  # the rest would only repeat that, less clearly
            return
        pending = {
            column: chain.steps if again or not chain.is_verified else ()
            for column, chain in ((STATES, self.states), (OBSERVABLES, self.observables))
        }
        # A map in both chains, such as the QFT, has its gates checked once.
        for step in {id(step): step for steps in pending.values() for step in steps}.values():
            yield from step.run_checks(tuple(c for c, steps in pending.items() if step in steps))
        yield from feature_map_checks(self.states)
        yield from expectation_checks(self.states, self.observables)
        yield from readout_checks(self.states, self.observables)
        yield from circuit_checks(self.states)
        if again or has_own_condition(self.states):  # no run needs ours, so they can wait
            yield from conditioning_checks(self.states)
        for f in own:
            yield from expectation_checks(self.states, self.observables, f)
            yield from readout_checks(self.states, self.observables, f)
