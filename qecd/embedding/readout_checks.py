"""Checks of the bottom of the diagram: the measurement, and the circuit that makes it."""

import functools
from collections.abc import Iterator

import numpy as np
from qiskit import QuantumCircuit

from qecd._util.validation import require_dense_check
from qecd.algebra.observable import Observable
from qecd.checks.report import Check, Kind, Residual, verify
from qecd.checks.squares import probes
from qecd.circuits.parts import independent_parts, without_measurements
from qecd.circuits.route import Route
from qecd.circuits.simulation import basis_qubits, run_dense, run_unentangled, state_of_qubits
from qecd.circuits.synthesis import is_unentangled
from qecd.embedding import bounds
from qecd.embedding.budget import OutcomeMoments
from qecd.errors import TooLargeError
from qecd.levels import FourierBasis, MeasuredBasis, QuantumComputer
from qecd.levels.base import OBSERVABLES, STATES
from qecd.maps import Chain, Preparation
from qecd.maps.qft import qft_distance
from qecd.registers.distance import tensor_distance
from qecd.registers.factor import kronecker

_DENSE_CIRCUIT_REGISTER = 10
_DENSE_CIRCUIT_QUBITS = 16


def readout_checks(
    states: Chain, observables: Chain, f: Observable | None = None
) -> Iterator[Check]:
    """Check the measurement of f, or else of a probe, if the chains reach a measured basis."""
    level = states.target
    if not isinstance(level, MeasuredBasis):
        return
    plural, singular = ("observables", "the observable") if f is None else (f.name, f.name)
    f = f or level.system.as_observable(probes(level.system, OBSERVABLES)[0].value)
    verdict = functools.partial(verify, kind=Kind.READOUT)
    if not isinstance(level, FourierBasis):
        name = f"{type(level).__name__} diagonalizes {plural}, with their values at the outcomes"
        yield verdict(name, "(72)", functools.partial(_table_residuals, observables, level, f))
        return
    name = f"the Fourier basis nearly diagonalizes {plural}"
    yield verdict(name, "(72)", functools.partial(_diagonal_residuals, observables, level, f))
    name = f"the mean over the outcomes follows {singular}"
    yield verdict(name, "(74)", functools.partial(_mean_residuals, states, level, f))


def circuit_checks(states: Chain) -> Iterator[Check]:
    """Check the circuit against the chain, if that reaches the qubits."""
    if isinstance(states.target, MeasuredBasis | QuantumComputer):
        yield verify(
            "the circuit gives the chain's distribution",
            "(73)",
            functools.partial(_circuit_residuals, states),
            kind=Kind.READOUT,
        )


def _diagonal_residuals(
    observables: Chain, level: FourierBasis, f: Observable
) -> Iterator[Residual]:
    require_dense_check(level.computer.n_qubits)
    bound = bounds.diagonal_bound(level.matrices, f, qft_distance(observables))
    scale = bounds.variation(f)
    if not bound < 1e6 * scale:
        raise TooLargeError("The bound is far too loose, and the matrix may not fit in floats.")
    yield Residual(_off_diagonal(observables, level, f), "in one column", bound, scale)


def _table_residuals(observables: Chain, level: MeasuredBasis, f: Observable) -> Iterator[Residual]:
    error = _off_diagonal(observables, level, f)
    yield Residual(error, "in one column", level.diagonal_error(f), bounds.variation(f))


def _off_diagonal(observables: Chain, level: MeasuredBasis, f: Observable) -> float:
    residual = observables(f).to_matrix() - np.diag(f.at(level.outcome_angles()))
    # Column by column: in operator norm the residual does not fall with n.
    return float(np.linalg.norm(residual, axis=0).max())


def _mean_residuals(states: Chain, level: FourierBasis, f: Observable) -> Iterator[Residual]:
    preparations = [step for step in states if isinstance(step, Preparation)]
    bound = bounds.readout_bound(level.matrices, preparations, f)
    bound += bounds.phase_rounding(f) + 2 * qft_distance(states) * bounds.variation(f)
    route = Route(states)
    moments = OutcomeMoments(route, f)
    for probe in probes(level.system, STATES):
        mean = moments.mean(route.state(probe.value))
        error = abs(mean - level.system.expectation(f, probe.value))
        yield Residual(error, probe.where, bound, bounds.variation(f))


def _circuit_residuals(states: Chain) -> Iterator[Residual]:
    route = Route(states)
    computer = route.computer
    probe, t = probes(computer.system, STATES)[0], computer.probe_times()[-1]
    where = f"{probe.where}, t = {t:.3g}"
    state = route.state(probe.value)
    if not state.is_pure:
        return
    evolved = computer.evolve(state, t)
    widest = computer.n_qubits if evolved.is_joined else max(computer.widths)

    if widest <= _DENSE_CIRCUIT_REGISTER and computer.n_qubits <= _DENSE_CIRCUIT_QUBITS:
        parts = independent_parts(states.circuit(probe.value, t), computer.widths)
        by_gates = kronecker(np.abs(run_dense(without_measurements(part))) ** 2 for part in parts)
        by_chain = route.probabilities(evolved).ravel()
        yield Residual(float(np.abs(by_gates - by_chain).sum()) / 2, where)
        return

    # Too wide for a state vector. Follow the gates up to the change of basis, whose own gates
    # are checked with its map.
    if not all(map(is_unentangled, state.registers)):
        require_dense_check(computer.n_qubits)
    gates = _before_readout(states.circuit(probe.value, t))
    (qubits,) = run_unentangled(gates, basis_qubits([0], computer.n_qubits))
    error = tensor_distance(state_of_qubits(qubits, computer.widths), evolved)
    yield Residual(error, f"before the change of basis, {where}")


def _before_readout(circuit: QuantumCircuit) -> QuantumCircuit:
    stop = next(k for k, instruction in enumerate(circuit.data) if instruction.label == "evolved")
    return QuantumCircuit.from_instructions(circuit.data[:stop], qubits=circuit.qubits)
