"""The stand-in's devices: what they say of themselves, and the shots that they give for a job."""

import functools
import json
import zlib
from pathlib import Path

import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import QuantumProgramResultModel
from qiskit.circuit import Measure
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeJakartaV2, FakePerth
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS
from qiskit_ibm_runtime.utils import validate_isa_circuits

FAKES = {"ibm_jakarta": FakeJakartaV2(), "ibm_perth": FakePerth()}
_MEASURE_2 = {"name": "measure_2", "num_qubits": 1, "num_clbits": 1, "parameters": []}
_MEASURE_2_QUBITS = {"ibm_jakarta": [], "ibm_perth": [[qubit] for qubit in range(7)]}


@functools.cache
def configuration(name):
    fake = FAKES[name]
    stated = json.loads(Path(fake.dirname, fake.conf_filename).read_text())
    if qubits := _MEASURE_2_QUBITS[name]:
        stated["instruction_signatures"] = [_MEASURE_2]
        gate = {"name": "measure_2", "parameters": [], "qasm_def": None, "coupling_map": qubits}
        stated["gates"].append(gate)
    return stated | {"backend_name": name, "supported_features": ["dynamic_circuits"]}


@functools.cache
def properties(name):
    fake = FAKES[name]
    stated = json.loads(Path(fake.dirname, fake.props_filename).read_text())
    figures = [
        {"date": stated["last_update_date"], "name": figure, "unit": unit, "value": value}
        for figure, unit, value in [("gate_error", "", 0.02), ("gate_length", "ns", 400)]
    ]
    for qubits in _MEASURE_2_QUBITS[name]:
        stated["gates"].append({"gate": "measure_2", "qubits": qubits, "parameters": figures})
    return stated


def program_of(job):
    converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS["v2.0"]
    return converter.decoder(converter.model.model_validate(job["params"]))[0]


def executions(job):
    """Return a job's parameter sets times shots. Its device must be able to run it."""
    program = program_of(job)
    circuits = [_for_aer(item.circuit, job["backend"]) for item in program.items]
    validate_isa_circuits(circuits, FAKES[job["backend"]].target)
    return program.shots * sum(item.size() for item in program.items)


def results(job, has_noise, misreading):
    """Run a job, with this chance that each bit is flipped."""
    program, fake = program_of(job), FAKES[job["backend"]]
    noise = NoiseModel.from_backend(fake, thermal_relaxation=False) if has_noise else None
    simulator, items = AerSimulator(noise_model=noise), []
    for item in program.items:
        values, arrays = _arguments(item)
        rows = values.reshape(-1, values.shape[-1])
        circuit = _for_aer(item.circuit, job["backend"])
        bits = [_measure(simulator, circuit, row, program.shots, misreading) for row in rows]
        arrays["meas"] = np.reshape(bits, (*values.shape[:-1], program.shots, -1))
        tensors = {name: CompressedTensorModel.from_numpy(a) for name, a in arrays.items()}
        items.append({"results": tensors, "metadata": {}})
    return QuantumProgramResultModel(
        data=items,
        metadata={"chunk_timing": []},
        passthrough_data=job["params"]["quantum_program"]["passthrough_data"],
        semantic_role=job["params"]["quantum_program"]["semantic_role"],
    ).model_dump_json()


def _for_aer(circuit, name):
    """Make an ordinary measurement of each measure_2, if the device has that."""
    plain = circuit.copy()
    for k, step in enumerate(circuit.data):
        if step.name == "measure_2" and _MEASURE_2_QUBITS[name]:
            plain.data[k] = step.replace(operation=Measure())
    return plain


def _arguments(item):
    """Return the values of an item's parameters, and what twirling adds to its results."""
    if not hasattr(item, "samplex"):
        return item.circuit_arguments, {}
    count, sets = item.shape
    item.samplex.finalize()
    arguments = item.samplex_arguments
    drawn = [
        item.samplex.sample(arguments[k], num_randomizations=count, rng=k) for k in range(sets)
    ]
    stacked = {name: np.stack([outputs[name] for outputs in drawn], axis=1) for name in drawn[0]}
    return stacked.pop("parameter_values").astype(float), stacked


def _measure(simulator, circuit, values, shots, misreading):
    """The same request gets the same shots, so that a broken run can be held to an unbroken one."""
    rng = np.random.default_rng(
        [zlib.crc32(values.tobytes() + np.array(misreading).tobytes()), shots]
    )
    seed = int(rng.integers(2**62))
    result = simulator.run(circuit.assign_parameters(values), shots=shots, seed_simulator=seed)
    counts = result.result().get_counts().int_outcomes()
    labels = rng.permutation(np.repeat(list(counts), list(counts.values())))
    bits = (labels[:, None] >> np.arange(circuit.num_clbits) & 1).astype(bool)
    return bits ^ (rng.random(bits.shape) < misreading)
