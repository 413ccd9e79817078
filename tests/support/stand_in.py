"""A stand-in for IBM's servers, which keeps its jobs in a folder and runs them on a fake device.

Only the HTTP client and the login are replaced. The service's methods for jobs and usage,
`IBMBackend`, `Batch`, `Sampler` and `RuntimeJobV2` are the real ones, so their statuses and
exceptions are too. It bills by IBM's formula, and holds jobs to their caps and their batch's life.
"""

import json
import os
import signal
import uuid
import zlib
from pathlib import Path

import numpy as np
import qiskit_ibm_runtime
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import QuantumProgramResultModel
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
    "outlive": {"status": "Failed", "reason": "The batch was closed", "reason_code": 1217},
    "cancel": {"status": "Cancelled"},
    "stall": {"status": "Queued"},
}
SECONDS_A_JOB, SECONDS_A_CIRCUIT = 2.0, 7e-6


class Servers:
    """Answers the client's requests.

    Attributes:
        fates: What happens to the job with each number.
        misreading: Given a job's number, the chance that each of its bits is flipped.
        instances: The account's instances. The client takes the first that has the device.
        outages: How many of the next looks at a job fail.
    """

    def __init__(self, folder, *, fates=None, noise=False, most_shots=10**7):
        self.folder, self.fates = Path(folder), fates or {}
        self.noise, self.most_shots = noise, most_shots
        self.misreading = lambda number: 0.0
        self.least_busy, self.delays = "ibm_jakarta", dict.fromkeys(DEVICES, 250e-6)
        self.instances, self.quota, self.batch_life = ["first"], None, 8 * 3600
        self.batches, self.looks, self.outages = {}, 0, 0
        self.folder.mkdir(exist_ok=True)

    def install(self, set_attribute=setattr):
        service = type("QiskitRuntimeService", (Service,), {"servers": self})
        set_attribute(qiskit_ibm_runtime, "QiskitRuntimeService", service)
        return self

    def jobs(self):
        return [json.loads(path.read_text()) for path in sorted(self.folder.glob("*.json"))]

    def billed(self):
        return sum(job.get("bill", 0) for job in self.jobs())

    def program(self, job):
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS["v2.0"]
        return converter.decoder(converter.model.model_validate(job["params"]))[0]

    def store(self, job):
        """Write whole or not at all, since some tests end the process at any moment."""
        draft = self.folder / f"{uuid.uuid4()}.part"
        draft.write_text(json.dumps(job))
        draft.replace(self.folder / f"{job['id']}.json")

    def advance(self, job):
        """Take a queued job off the queue, and bill it."""
        fate, bill = job["fate"], job["seconds"]
        batch = [other for other in self.jobs() if other.get("session_id") == job["session_id"]]
        if sum(other.get("bill", 0) for other in batch) > self.batch_life:
            fate = "outlive"
        elif fate == "overrun" or bill > (job["cap"] or np.inf):
            fate, bill = "overrun", job["cap"]
        bill = 0 if fate in ("outlive", "cancel", "stall") else bill
        self.store(job | {"state": ENDINGS.get(fate, {"status": "Completed"}), "bill": bill})


class Client:
    """The HTTP client of one instance, which sees no job of another."""

    def __init__(self, servers, instance):
        self.servers, self._instance = servers, instance

    def list_backends(self):
        return [
            {
                "name": name,
                "status": {"name": "online"},
                "qubits": 7,
                "queue_length": int(name != self.servers.least_busy),
            }
            for name in self.servers.delays
        ]

    def backend_properties(self, name, **options):
        return json.loads(json.dumps(DEVICES[name]().properties().to_dict(), default=str))

    def backend_status(self, name):
        status = {"operational": True, "pending_jobs": 0, "status_msg": "active"}
        return {"backend_name": name, "backend_version": "1.0.0", **status}

    def cloud_usage(self):
        used = self.servers.billed()
        return {"usage_limit_seconds": self.servers.quota, "usage_consumed_seconds": used}

    def create_session(self, backend, instance, max_time, mode):
        name = f"{mode}-{len(self.servers.batches)}"
        self.servers.batches[name] = "open"
        return {"id": name}

    def session_details(self, name):
        return {"id": name, "max_ttl": self.servers.batch_life}

    def close_session(self, name):
        self.servers.batches[name] = "closed"

    def program_run(self, *, backend_name, params, session_id, job_tags, **options):
        servers = self.servers
        number = len(servers.jobs())
        fate = servers.fates.get(number)
        if fate == "refuse":
            del servers.fates[number]
            raise RequestsApiError(f"401 Unauthorized for apikey={TOKEN}", 401)
        job = {"id": f"job{number:03}", "backend": backend_name, "params": params, "fate": fate}
        job |= {"session_id": session_id, "tags": job_tags, "state": {"status": "Queued"}}
        job |= {"instance": self._instance, "cap": options["max_execution_time"]}
        program = servers.program(job)
        validate_isa_circuits(
            [item.circuit for item in program.items], DEVICES[backend_name]().target
        )
        executions = program.shots * sum(item.size() for item in program.items)
        assert servers.batches[session_id] == "open"
        assert executions <= servers.most_shots
        delay = params["options"].get("rep_delay") or servers.delays[backend_name]
        servers.store(job | {"seconds": SECONDS_A_JOB + executions * (delay + SECONDS_A_CIRCUIT)})
        if fate == "kill the sender":
            os.kill(os.getpid(), signal.SIGKILL)
        if fate == "lose the answer":
            raise RequestsApiError("Connection aborted", -1)
        return job

    def job_get(self, job_id, **options):
        """Each look finds a job one step further on."""
        self.servers.looks += 1
        if self.servers.outages:
            self.servers.outages -= 1
            raise RequestsApiError(f"Max retries exceeded for apikey={TOKEN}", -1)
        job = self._job(job_id)
        if job["fate"] in ("kill the waiter", "interrupt the waiter"):
            self.servers.store(job | {"fate": None})
            os.kill(os.getpid(), signal.SIGKILL if "kill" in job["fate"] else signal.SIGINT)
        elif job["state"]["status"] == "Queued":
            self.servers.advance(job)
        return job

    def jobs_get(self, *, job_tags, **options):
        own = [job for job in self.servers.jobs() if job.get("instance") == self._instance]
        found = [job for job in own if set(job_tags) <= set(job["tags"])]
        return {"jobs": found, "count": len(found)}

    def job_cancel(self, job_id):
        if (job := self._job(job_id))["state"]["status"] != "Queued":
            raise RequestsApiError("The job has ended", 409)
        self.servers.advance(job | {"fate": "cancel"})

    def job_metadata(self, job_id):
        seconds = self._job(job_id).get("bill")
        return {"usage": {"status": "complete", "qpu_charge_time_seconds": seconds}}

    def job_results(self, job_id):
        job, servers = self.job_get(job_id), self.servers
        if job["state"]["status"] != "Completed" or job["fate"] == "empty":
            return ""
        program, device = servers.program(job), DEVICES[job["backend"]]()
        noise = NoiseModel.from_backend(device, thermal_relaxation=False) if servers.noise else None
        simulator, misreading = AerSimulator(noise_model=noise), servers.misreading(int(job_id[3:]))
        items = []
        for item in program.items:
            values, results = _arguments(item)
            rows = values.reshape(-1, values.shape[-1])
            bits = [_measure(simulator, item.circuit, r, program.shots, misreading) for r in rows]
            results["meas"] = np.reshape(bits, (*values.shape[:-1], program.shots, -1))
            tensors = {name: CompressedTensorModel.from_numpy(a) for name, a in results.items()}
            items.append({"results": tensors, "metadata": {}})
        return QuantumProgramResultModel(
            data=items,
            metadata={"chunk_timing": []},
            passthrough_data=job["params"]["quantum_program"]["passthrough_data"],
            semantic_role=job["params"]["quantum_program"]["semantic_role"],
        ).model_dump_json()

    def _job(self, job_id):
        path = self.servers.folder / f"{job_id}.json"
        if not path.exists() or (job := json.loads(path.read_text()))["instance"] != self._instance:
            raise RequestsApiError("Not found", 404)
        return job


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


class Service(QiskitRuntimeService):
    """A login with no default instance, which has a client for the first one only."""

    def __init__(self):
        self._channel, self._default_instance = "ibm_quantum_platform", False
        self._api_clients = {}
        self._activate(self.servers.instances[0])

    def backends(self, name=None, min_num_qubits=None, instance=None, filters=None, **others):
        self._activate(instance or self.servers.instances[0])
        names = [known for known in self.servers.delays if name in (None, known)]
        devices = [self._device(known) for known in names if (min_num_qubits or 0) <= 7]
        return list(filter(filters, devices))

    def active_account(self):
        return {"token": TOKEN}

    def _activate(self, instance):
        client = self._api_clients.setdefault(instance, self._create_new_cloud_api_client(instance))
        self._active_api_client = client

    def _create_new_cloud_api_client(self, instance):
        return Client(self.servers, instance)

    def _device(self, name):
        configuration, client = DEVICES[name]().configuration(), self._active_api_client
        configuration.backend_name = name
        configuration.default_rep_delay = self.servers.delays[name]
        return IBMBackend(configuration, self, client, client._instance)

    def _decode_job(self, job):
        return RuntimeJobV2(
            None, self._active_api_client, job["id"], "executor", self, session_id=job["session_id"]
        )
