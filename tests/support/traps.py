"""Another vendor's real device, played by a backend that queues its jobs and counts them."""

from qiskit.providers import BackendV2, JobStatus, JobV1, Options
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator


class TrapJob(JobV1):
    def __init__(self, backend, circuits, shots):
        super().__init__(backend, f"{id(backend)}-{len(backend.jobs)}")
        self.circuits, self.shots = circuits, shots
        self.seed = 10**9 * len(backend.jobs)
        self.state = backend.states.get(len(backend.jobs), JobStatus.DONE)

    def submit(self):
        raise NotImplementedError

    def status(self):
        return self.state

    def cancel(self):
        self.state = JobStatus.CANCELLED

    def result(self):
        if self.state != JobStatus.DONE:
            raise RuntimeError("an ion was lost")
        shots = self.shots - self.backend().dropped
        return AerSimulator().run(self.circuits, shots=shots, seed_simulator=self.seed).result()


class Trap(BackendV2):
    target = GenericBackendV2(5, seed=1).target
    max_circuits = 20

    def __init__(self, states=(), dropped=0):
        super().__init__(name="trap")
        self.jobs, self.states, self.dropped = [], dict(states), dropped

    @classmethod
    def _default_options(cls):
        options = Options(shots=100)
        options.set_validator("shots", (1, 500))
        return options

    def run(self, circuits, shots):
        assert len(circuits) <= self.max_circuits
        assert shots <= 500
        self.jobs.append(TrapJob(self, circuits, shots))
        return self.jobs[-1]


class RememberingTrap(Trap):
    def retrieve_job(self, job_id):
        return next(job for job in self.jobs if job.job_id() == job_id)
