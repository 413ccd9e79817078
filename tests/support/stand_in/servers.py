"""What IBM's servers answer: the login, the instances, and batches and jobs by the clock."""

import json
import math
import os
import pickle
import re
import signal
from pathlib import Path
from typing import NamedTuple

import attrs
import jwt

from stand_in import devices

TOKEN = "a-token-that-must-stay-secret"
STATE_FILE = "servers.pickle"
NO_ANSWER = -1
SECONDS_A_JOB, SECONDS_A_CIRCUIT, RESOURCE_UNITS_A_SECOND = 2.0, 7e-6, 0.02

_BEARER = jwt.encode({"iat": 0, "exp": 2**40}, TOKEN * 2)
_ENDINGS = {
    "fail": {"status": "Failed", "reason": "Internal error", "reason_code": 1500},
    "overrun": {"status": "Cancelled", "reason": "RAN TOO LONG", "reason_code": 1305},
    "outlive": {"status": "Failed", "reason": "The batch was closed", "reason_code": 1217},
    "cancel": {"status": "Cancelled"},
}
_ROUTES = {}


class Request(NamedTuple):
    line: str
    query: dict
    headers: dict
    body: str | bytes | None


@attrs.define
class Refusal(Exception):
    status: int
    message: str = ""


@attrs.define
class Instance:
    """An instance, with a limit and an allocation in seconds if it has them."""

    name: str
    plan: str
    pricing: str
    batch_life: float
    devices: list = attrs.Factory(lambda: list(devices.FAKES))
    limit: float | None = None
    allocation: float | None = None

    @property
    def crn(self):
        return f"crn:v1:bluemix:public:quantum-computing:us-east:a/account:{self.name}::"


@attrs.define
class _Fault:
    pattern: str
    status: int
    times: float
    instance: Instance | None


def _route(pattern):
    return lambda handler: _ROUTES.setdefault(pattern, handler)


class Servers:
    """One account, with a free and a paid instance. It bills by IBM's formula.

    Attributes:
        now: The clock, in seconds. It moves only while the client sleeps.
        turn: The seconds for which other users have the device before each job.
        jobs_a_minute: More than these are refused with a 429.
        settling: The seconds for which an ended job's bill is pending, and too low.
        units: Those in which quotas and bills are stated.
        fates: What happens to the job with each number: one of the endings; "stall", "empty",
            "garble", "lose the answer" or "bad gateway"; or "kill the sender", "kill the waiter"
            or "interrupt the waiter".
        misreading: Given a job's number, the chance that each of its bits is flipped.
        log: The time, the line and the status of each request.
    """

    def __init__(self):
        self.free = Instance("lessons", "Open", "free", batch_life=600, limit=600)
        self.paid = Instance("lab", "Pay-As-You-Go", "paygo", batch_life=8 * 3600)
        self.instances = [self.paid, self.free]
        self.least_busy, self.delays = "ibm_jakarta", dict.fromkeys(devices.FAKES, 250e-6)
        self.now, self.turn, self.settling = 0.0, 0.0, 0.0
        self.jobs_a_minute, self.most_shots, self.units = 5, 10**7, {"seconds", "ru"}
        self.fates, self.faults, self.noise = {}, [], False
        self.batches, self.log = {}, []
        self._jobs, self._last_start = [], 0.0

    def misreading(self, number):
        return 0.0

    def jobs(self):
        return list(self._jobs)

    def program(self, job):
        return devices.program_of(job)

    def billed(self, instance=None):
        own = [job for job in self._jobs if instance is None or job["instance"] == instance.name]
        return sum(job["bill"] for job in own)

    def asked(self, pattern, status=None):
        """Return the times of the requests that match, such as "GET /jobs/.*"."""
        return [t for t, line, s in self.log if re.fullmatch(pattern, line) and status in (None, s)]

    def fail(self, pattern, status, *, times=math.inf, instance=None):
        """Answer the next requests that match with this status."""
        self.faults.append(_Fault(pattern, status, times, instance))

    def sleep(self, seconds):
        self.now += seconds

    def save(self):
        Path(STATE_FILE).write_bytes(pickle.dumps(self))

    def answer(self, request):
        self._catch_up()
        try:
            content = self._dispatch(request)
        except Refusal as refusal:
            self.log.append((self.now, request.line, refusal.status))
            raise
        self.log.append((self.now, request.line, 200))
        return content

    def _dispatch(self, request):
        crn = request.headers.get("Service-CRN")
        instance = next((known for known in self.instances if known.crn == crn), None)
        for fault in self.faults:
            is_hit = re.fullmatch(fault.pattern, request.line) and fault.instance in (
                None,
                instance,
            )
            if is_hit and fault.times:
                fault.times -= 1
                raise Refusal(fault.status, f"No service for apikey={TOKEN}")
        if request.line == "POST /identity/token":
            if TOKEN not in request.body:
                raise Refusal(400, "The API key could not be found")
            return {"access_token": _BEARER}
        assert request.headers["Authorization"] == f"Bearer {_BEARER}"
        for pattern, handler in _ROUTES.items():
            if found := re.fullmatch(pattern, request.line):
                return handler(self, request, instance, *found.groups())
        raise LookupError(request.line)

    # The account

    @_route("POST /v3/resources/search")
    def _instances(self, request, instance):
        return {
            "items": [
                {
                    "crn": known.crn,
                    "name": known.name,
                    "tags": [],
                    "service_plan_unique_id": f"plan-of-{known.name}",
                    "doc": {"extensions": {"backends": ["ANY"]}},
                }
                for known in self.instances
            ]
        }

    @_route("GET /plan-of-(.+)")
    def _plan(self, request, instance, name):
        (known,) = (known for known in self.instances if known.name == name)
        return {
            "overview_ui": {"en": {"display_name": known.plan}},
            "metadata": {"pricing": {"type": known.pricing}},
        }

    @_route("GET /instances/usage")
    def _usage(self, request, instance):
        used = self.billed(instance)
        stated = {"consumed": used, "limit": instance.limit, "allocation": instance.allocation}
        usage = {
            f"usage_{name}_{unit}": amount
            for name, seconds in stated.items()
            if seconds is not None
            for unit, amount in self._in_units(seconds).items()
        }
        return usage | {"usage_limit_reached": used >= (instance.limit or math.inf)}

    def _in_units(self, seconds):
        rates = {"seconds": 1, "ru": RESOURCE_UNITS_A_SECOND}
        return {unit: rates[unit] * seconds for unit in self.units}

    # Devices

    @_route("GET /backends")
    def _devices(self, request, instance):
        online = {"status": {"name": "online"}, "qubits": 7}
        return {
            "devices": [
                {"name": name, "queue_length": int(name != self.least_busy), **online}
                for name in instance.devices
            ]
        }

    @_route(r"GET /backends/(\w+)/(\w+)")
    def _device(self, request, instance, name, aspect):
        if name not in instance.devices:
            raise Refusal(404, "No such device")
        if aspect == "status":
            return {"state": True, "status": "active", "length_queue": int(name != self.least_busy)}
        if aspect == "properties":
            return devices.properties(name)
        return devices.configuration(name) | {"default_rep_delay": 1e6 * self.delays[name]}

    # Batches

    @_route("POST /sessions")
    def _open_batch(self, request, instance):
        assert json.loads(request.body)["mode"] == "batch"
        name = f"batch-{len(self.batches)}"
        self.batches[name] = {"life": instance.batch_life, "end": math.inf, "is_open": True}
        return {"id": name}

    @_route("GET /sessions/(.+)")
    def _batch(self, request, instance, name):
        batch = self.batches[name]
        state = "closed" if self.now >= batch["end"] else "active"
        accepts = batch["is_open"] and state != "closed"
        return {"id": name, "max_ttl": batch["life"], "state": state, "accepting_jobs": accepts}

    @_route("PATCH /sessions/(.+)")
    def _close_batch(self, request, instance, name):
        self.batches[name]["is_open"] = False
        return ""

    def _catch_up(self):
        """Give each queued job whose time has come its turn, or fail it if its batch has ended."""
        for job in (job for job in self._jobs if job["state"]["status"] == "Queued"):
            batch = self.batches[job["session_id"]]
            start = max(job["created"], self._last_start) + self.turn
            if job["fate"] != "stall" and start <= self.now and start < batch["end"]:
                self._last_start, batch["end"] = start, min(batch["end"], start + batch["life"])
                self._end(job, "overrun" if job["seconds"] > job["cap"] else job["fate"], start)
            elif batch["end"] <= self.now:
                self._end(job, "outlive", batch["end"])

    def _end(self, job, fate, time):
        job["has_run"] = fate not in ("outlive", "cancel")
        job["bill"] = job["has_run"] * job["cap" if fate == "overrun" else "seconds"]
        job["state"], job["ended"] = _ENDINGS.get(fate, {"status": "Completed"}), time

    # Jobs

    @_route("POST /jobs")
    def _take_job(self, request, instance):
        sent, number = json.loads(request.body), len(self._jobs)
        if sum(job["created"] > self.now - 60 for job in self._jobs) >= self.jobs_a_minute:
            raise Refusal(429, "Too many requests")
        if not self._batch(request, instance, sent["session_id"])["accepting_jobs"]:
            raise Refusal(409, "The batch was closed")
        job = sent | {"id": f"job{number:03}", "fate": self.fates.get(number), "cap": sent["cost"]}
        job |= {"instance": instance.name, "created": self.now, "state": {"status": "Queued"}}
        executions = devices.executions(job)
        assert executions <= self.most_shots
        delay = job["params"]["options"].get("rep_delay") or self.delays[job["backend"]]
        job["seconds"] = SECONDS_A_JOB + executions * (delay + SECONDS_A_CIRCUIT)
        self._jobs.append(job | {"has_run": False, "bill": 0})
        match job["fate"]:
            case "kill the sender":
                self._signal(signal.SIGKILL)
            case "lose the answer":
                raise Refusal(NO_ANSWER)
            case "bad gateway":
                raise Refusal(502)
        return _public(job)

    @_route("GET /jobs")
    def _search(self, request, instance):
        own = [job for job in self._jobs if job["instance"] == instance.name]
        found = [_public(job) for job in own if set(request.query["tags"]) <= set(job["tags"])]
        first = int(request.query.get("offset", [0])[0])
        return {"jobs": found[first:][: int(request.query["limit"][0])], "count": len(found)}

    @_route(r"GET /jobs/(\w+)")
    def _look(self, request, instance, job_id):
        job = self._job(instance, job_id)
        if (fate := job["fate"]) in ("kill the waiter", "interrupt the waiter"):
            job["fate"] = None
            self._signal(signal.SIGKILL if "kill" in fate else signal.SIGINT)
        return _public(job)

    @_route(r"POST /jobs/(\w+)/cancel")
    def _cancel(self, request, instance, job_id):
        if (job := self._job(instance, job_id))["state"]["status"] != "Queued":
            raise Refusal(409, "The job has ended")
        self._end(job, "cancel", self.now)
        return ""

    @_route(r"GET /jobs/(\w+)/metrics")
    def _metrics(self, request, instance, job_id):
        job = self._job(instance, job_id)
        is_pending = self.now < job.get("ended", math.inf) + self.settling
        amounts = self._in_units(job["bill"] / 2 if is_pending else job["bill"])
        fields = {"seconds": "qpu_charge_time_seconds", "ru": "value"}
        usage = {fields[unit]: amount for unit, amount in amounts.items()}
        return {
            "timestamps": {"running": "2026-01-01T00:00:00Z" if job["has_run"] else None},
            "usage": usage | {"status": "pending" if is_pending else "complete"},
        }

    @_route(r"GET /jobs/(\w+)/results")
    def _results(self, request, instance, job_id):
        job = self._job(instance, job_id)
        if job["state"]["status"] != "Completed" or job["fate"] == "empty":
            return ""
        if job["fate"] == "garble":
            return "{"
        return devices.results(job, self.noise, self.misreading(int(job_id[3:])))

    def _job(self, instance, job_id):
        for job in self._jobs:
            if (job["id"], job["instance"]) == (job_id, instance.name):
                return job
        raise Refusal(404, "No such job")

    def _signal(self, number):
        self.save()
        os.kill(os.getpid(), number)


def _public(job):
    fields = {name: job[name] for name in ("id", "backend", "session_id", "tags", "state")}
    return fields | {"program": {"id": job["program_id"]}}
