"""IBM's service: the account, its jobs, and errors that never show a token."""

import contextlib
import os
import re
from collections.abc import Sequence
from typing import Any

from qecd._util.arrays import Values
from qecd._util.formats import Json
from qecd.errors import InputError
from qecd.execution.queues.base import Failure, Queue, UnknownJobError, is_outage
from qecd.execution.tariff import JOBS_A_MINUTE, Bill

_BATCH_ENDED = re.compile(r"\b1217\b|batch|session", re.IGNORECASE)  # by its code or its words
_NO_ACCOUNT = (
    "No IBM Quantum account was found. Set the environment variables QISKIT_IBM_TOKEN and "
    "QISKIT_IBM_INSTANCE, or save an account once, in Python:\n"
    "  from qiskit_ibm_runtime import QiskitRuntimeService\n"
    '  QiskitRuntimeService.save_account(token="<API key>", instance="<CRN>")\n'
    'To try a simulated device first, use backend="fake_fez".'
)


class IBMQueue(Queue):
    """The jobs of one instance. IBM is contacted when it is first needed.

    Attributes:
        instance: The one that takes the jobs, if that is known. An account may have several, and
            the client searches only the one that it happens to have chosen.
    """

    kind, owner, jobs_a_minute = "ibm", "IBM", JOBS_A_MINUTE
    advice = "Use the account that sent them."

    def __init__(self, service: Any = None, instance: str | None = None) -> None:
        self._service, self.instance = service, instance
        self._jobs: dict[str, Any] = {}

    @property
    def service(self) -> Any:
        """The user's connection, from their saved account or their environment."""
        if self._service is None:
            from qiskit_ibm_runtime import QiskitRuntimeService
            from qiskit_ibm_runtime.accounts import AccountNotFoundError

            try:
                self._service = QiskitRuntimeService()
            except AccountNotFoundError:
                raise InputError(_NO_ACCOUNT) from None
        return self._service

    def search(self, tag: str) -> list[str]:  # noqa: D102
        found = self.service.jobs(job_tags=[tag], instance=self.instance, limit=None)
        self._jobs.update({job.job_id(): job for job in found})
        return [job.job_id() for job in found]

    def status(self, job_id: str, tag: str) -> str:  # noqa: D102
        from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound

        try:
            self._job(job_id)
        except RuntimeJobNotFound:
            if job_id not in self.search(tag):  # which also reaches the other instances
                raise UnknownJobError from None
        return str(self._job(job_id).status())

    def shots(self, job_id: str, n_bits: int) -> Sequence[Values] | None:  # noqa: D102
        if (result := self._job(job_id).result()) is None:
            return None
        bits = result[0].data.meas
        return list(bits.reshape(bits.size).array)

    def failure(self, job_id: str) -> Failure:  # noqa: D102
        from qiskit_ibm_runtime.exceptions import RuntimeJobFailureError, RuntimeJobMaxTimeoutError

        try:
            self._job(job_id).result()  # only its exception tells an overrun from other errors
        except RuntimeJobMaxTimeoutError as error:
            return Failure(self.describe(error), overran=True)
        except RuntimeJobFailureError as error:
            reason = self.describe(error)
            return Failure(
                reason, expired=bool(_BATCH_ENDED.search(reason)) and self._never_ran(job_id)
            )
        return Failure("IBM gave no reason.")

    def cancel(self, job_id: str) -> None:  # noqa: D102
        from qiskit_ibm_runtime.exceptions import RuntimeInvalidStateError

        job = self._job(job_id)
        try:
            job.cancel()
        except RuntimeInvalidStateError:
            if not job.in_final_state():
                raise
        self.release(job_id)  # the client now calls it cancelled, though it may yet finish

    def bill(self, job_id: str) -> Bill:  # noqa: D102
        # The client's usage() gives one unit at a time, and does not say whether it is final.
        usage = self._job(job_id).metrics().get("usage") or {}
        amounts = usage.get("qpu_charge_time_seconds"), usage.get("value")
        return Bill(*amounts, is_pending=usage.get("status", "pending") == "pending")

    def release(self, job_id: str) -> None:  # noqa: D102
        self._jobs.pop(job_id, None)

    def facts(self) -> Json:  # noqa: D102
        return super().facts() | {"instance": self.instance}

    def describe(self, error: BaseException) -> str:
        """Return the text of one of the client's errors, with any token blanked out."""
        from qiskit_ibm_runtime import QiskitRuntimeService

        tokens = [os.environ.get("QISKIT_IBM_TOKEN")]
        with contextlib.suppress(Exception):  # an account file may be what is wrong
            tokens += [
                saved.get("token") for saved in QiskitRuntimeService.saved_accounts().values()
            ]
        with contextlib.suppress(Exception):  # there may be no connection yet
            tokens.append(self._service.active_account()["token"])
        text = super().describe(error)
        for token in filter(None, tokens):
            text = text.replace(str(token).strip(), "<token>")
        return text

    def _never_ran(self, job_id: str) -> bool:
        try:
            return not self._job(job_id).metrics()["timestamps"].get("running")
        except Exception as error:
            if is_outage(error):
                raise
            return False  # in doubt it has run, and only the user may send it again

    def _job(self, job_id: str) -> Any:
        if job_id not in self._jobs:
            self._jobs[job_id] = self.service.job(job_id)
        return self._jobs[job_id]
