"""IBM devices: the account, the device, and errors that never show a token."""

import contextlib
import functools
import os
from collections.abc import Iterator
from typing import Any

from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.providers.exceptions import QiskitBackendNotFoundError

from qecd.circuits.program import Program
from qecd.errors import InputError, QECDError
from qecd.execution.backends.devices import Device

LEAST_BUSY = "ibm_least_busy"

_NO_ACCOUNT = (
    "No IBM Quantum account was found. Set the environment variables QISKIT_IBM_TOKEN and "
    "QISKIT_IBM_INSTANCE, or save an account once, in Python:\n"
    "  from qiskit_ibm_runtime import QiskitRuntimeService\n"
    '  QiskitRuntimeService.save_account(token="<API key>", instance="<CRN>")\n'
    'To try a simulated device first, use backend="fake_torino".'
)


class IBMDevice(Device):
    """A real device. It is contacted when it is first needed."""

    nature = "a real device"

    def __init__(self, program: Program, name: str, device: Any = None) -> None:
        super().__init__(program)
        self._requested = self.name = name
        if device is not None:
            self.device, self.service = device, device.service

    def identity(self) -> dict[str, Any]:
        """Return the name that was asked for, since the least busy device changes."""
        return {"name": self._requested}

    def resume(self, name: str, circuit: QuantumCircuit) -> None:
        """Go on with the device and the qubits of an earlier start, whatever is best today."""
        self.name, self.circuit = name, circuit

    @functools.cached_property
    def service(self) -> Any:
        """The user's connection, from their saved account or their environment."""
        from qiskit_ibm_runtime import QiskitRuntimeService
        from qiskit_ibm_runtime.accounts import AccountNotFoundError

        with self.explaining("The connection to IBM failed", "Check the account and the network."):
            try:
                return QiskitRuntimeService()
            except AccountNotFoundError:
                raise InputError(_NO_ACCOUNT) from None

    @functools.cached_property
    def device(self) -> Any:
        """The ``IBMBackend``."""
        service, n_qubits = self.service, self.program.computer.n_qubits
        is_dynamic = any(gates.has_control_flow_op() for gates in self.program.readout)
        with self.explaining("IBM did not give the device", "Try again later."):
            try:
                if self.name != LEAST_BUSY:
                    return service.backend(self.name)
                needs = {"dynamic_circuits": True} if is_dynamic else {}
                device = service.least_busy(min_num_qubits=n_qubits, **needs)
            except QiskitBackendNotFoundError:
                known = ", ".join(device.name for device in service.backends()) or "none"
                raise InputError(
                    f"The account has no device {self.name!r} for this circuit. It has: {known}."
                ) from None
        self.name = device.name
        return device

    def compile(self, template: QuantumCircuit) -> QuantumCircuit:  # noqa: D102
        with self.explaining("IBM did not describe the device", "Try again later."):
            return super().compile(template)

    def validate(self) -> None:
        """Check the circuit against the device's gates, which the Sampler does not do."""
        from qiskit_ibm_runtime.utils import validate_isa_circuits

        with self.explaining(
            f"{self.name} cannot run the circuit", "Start again, in a new checkpoint."
        ):
            validate_isa_circuits([self.circuit], self.device.target)

    @contextlib.contextmanager
    def explaining(self, problem: str, remedy: str) -> Iterator[None]:
        """Turn the client's errors into ours. Their text and their causes may hold the token."""
        try:
            yield
        except QECDError:
            raise
        except Exception as error:  # the client lets through those of several other libraries
            raise QECDError(f"{problem}: {self.describe(error)} {remedy}") from None

    def describe(self, error: Exception) -> str:
        """Return the text of one of the client's errors, with any token blanked out."""
        from qiskit_ibm_runtime import QiskitRuntimeService

        tokens = [os.environ.get("QISKIT_IBM_TOKEN")]
        with contextlib.suppress(Exception):  # an account file may be what is wrong
            tokens += [
                saved.get("token") for saved in QiskitRuntimeService.saved_accounts().values()
            ]
        with contextlib.suppress(Exception):  # there may be no connection yet
            tokens.append(vars(self)["service"].active_account()["token"])
        text = (
            error.message if isinstance(error, QiskitError) else f"{type(error).__name__}: {error}"
        )
        for token in filter(None, tokens):
            text = text.replace(str(token).strip(), "<token>")
        return str(text).rstrip(". ") + "."
