"""A stand-in for IBM's servers, which keeps its jobs in a folder and runs them on a fake device.

Only the HTTP client is replaced. The service's job methods, `IBMBackend`, `Batch`, `Sampler` and
`RuntimeJobV2` are the real ones, so their statuses and exceptions are too.
"""

import json
import os
import signal
import zlib
from pathlib import Path

import numpy as np
import qiskit_ibm_runtime
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import QuantumProgramResultModel
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService, RuntimeJobV2
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider import FakeJakartaV2, FakePerth
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS
from qiskit_ibm_runtime.utils import validate_isa_circuits

DEVICES = {"ibm_jakarta": FakeJakartaV2, "ibm_perth": FakePerth}
TOKEN = "a-token-that-must-stay-secret"
ENDINGS = {
    "fail": {"status": "Failed", "reason": "Internal error", "reason_code": 1500},
    "overrun": {"status": "Cancelled", "reason": "RAN TOO LONG", "reason_code": 1305},
    "cancel": {"status": "Cancelled"},
}


class Servers:
    """Answers the client's requests. `fates` says what happens to the job with each number."""

    _instance = "instance"

    def __init__(self, folder, *, fates=None, noise=False, most_shots=10**7):
        self.folder, self.fates = Path(folder), fates or {}
        self.noise, self.most_shots = noise, most_shots
        self.least_busy = "ibm_jakarta"
        self.batches = {}
        self.folder.mkdir(exist_ok=True)

    def install(self, set_attribute=setattr):
        service = type("QiskitRuntimeService", (Service,), {"servers": self})
        set_attribute(qiskit_ibm_runtime, "QiskitRuntimeService", service)
        return self

    def jobs(self):
        return [json.loads(path.read_text()) for path in sorted(self.folder.glob("*.json"))]

    def program(self, job):
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS["v2.0"]
        return converter.decoder(converter.model.model_validate(job["params"]))[0]

    def backend_properties(self, name, **options):
        return json.loads(json.dumps(DEVICES[name]().properties().to_dict(), default=str))

    def backend_status(self, name):
        status = {"operational": True, "pending_jobs": 0, "status_msg": "active"}
        return {"backend_name": name, "backend_version": "1.0.0", **status}

    def create_session(self, backend, instance, max_time, mode):
        name = f"{mode}-{len(self.batches)}"
        self.batches[name] = "open"
        return {"id": name}

    def close_session(self, name):
        self.batches[name] = "closed"

    def program_run(self, *, backend_name, params, session_id, job_tags, **options):
        number = len(self.jobs())
        fate = self.fates.get(number)
        if fate == "refuse":
            del self.fates[number]
            raise RequestsApiError(f"401 Unauthorized for apikey={TOKEN}", 401)
        job = {"id": f"job{number:03}", "backend": backend_name, "params": params, "fate": fate}
        job |= {"session_id": session_id, "tags": job_tags, "state": {"status": "Queued"}}
        program = self.program(job)
        validate_isa_circuits(
            [item.circuit for item in program.items], DEVICES[backend_name]().target
        )
        assert self.batches[session_id] == "open"
        assert program.shots * sum(item.size() for item in program.items) <= self.most_shots
        self._store(job)
        if fate == "kill the sender":
            os.kill(os.getpid(), signal.SIGKILL)
        return job

    def job_get(self, job_id, **options):
        """Each look finds a job one step further on."""
        if not (path := self.folder / f"{job_id}.json").exists():
            raise RequestsApiError("Not found", 404)
        job = json.loads(path.read_text())
        if job["fate"] in ("kill the waiter", "interrupt the waiter"):
            self._store(job | {"fate": None})
            os.kill(os.getpid(), signal.SIGKILL if "kill" in job["fate"] else signal.SIGINT)
        if job["state"]["status"] == "Queued":
            self._store(job | {"state": ENDINGS.get(job["fate"], {"status": "Completed"})})
        return job

    def jobs_get(self, *, job_tags, **options):
        found = [job for job in self.jobs() if set(job_tags) <= set(job["tags"])]
        return {"jobs": found, "count": len(found)}

    def job_results(self, job_id):
        job = self.job_get(job_id)
        if job["state"]["status"] != "Completed" or job["fate"] == "empty":
            return ""
        program, device = self.program(job), DEVICES[job["backend"]]()
        noise = NoiseModel.from_backend(device, thermal_relaxation=False) if self.noise else None
        simulator = AerSimulator(noise_model=noise)
        items = []
        for item in program.items:
            bits = [
                _measure(simulator, item.circuit, row, program.shots)
                for row in item.circuit_arguments
            ]
            tensor = CompressedTensorModel.from_numpy(np.array(bits))
            items.append({"results": {"meas": tensor}, "metadata": {}})
        return QuantumProgramResultModel(
            data=items,
            metadata={"chunk_timing": []},
            passthrough_data=job["params"]["quantum_program"]["passthrough_data"],
            semantic_role=job["params"]["quantum_program"]["semantic_role"],
        ).model_dump_json()

    def _store(self, job):
        (self.folder / f"{job['id']}.json").write_text(json.dumps(job))


def _measure(simulator, circuit, values, shots):
    """The same request gets the same shots, so that a broken run can be held to an unbroken one."""
    seed = int(np.random.default_rng([zlib.crc32(values.tobytes()), shots]).integers(2**62))
    result = simulator.run(circuit.assign_parameters(values), shots=shots, seed_simulator=seed)
    counts = result.result().get_counts().int_outcomes()
    labels = np.repeat(list(counts), list(counts.values()))
    return (labels[:, None] >> np.arange(circuit.num_clbits) & 1).astype(bool)


class Service(QiskitRuntimeService):
    def __init__(self):
        self._channel, self._active_api_client = "ibm_quantum_platform", self.servers
        self._api_clients = {self.servers._instance: self.servers}

    def backends(self, name=None, **filters):
        return [self._device(known) for known in DEVICES if name in (None, known)]

    def least_busy(self, min_num_qubits, **filters):
        if min_num_qubits > 7:
            raise QiskitBackendNotFoundError("No backend matches the criteria.")
        return self._device(self.servers.least_busy)

    def usage(self):
        return {}

    def active_account(self):
        return {"token": TOKEN}

    def _device(self, name):
        configuration = DEVICES[name]().configuration()
        configuration.backend_name = name
        return IBMBackend(configuration, self, self.servers, self.servers._instance)

    def _decode_job(self, job):
        return RuntimeJobV2(
            None, self.servers, job["id"], "executor", self, session_id=job["session_id"]
        )
