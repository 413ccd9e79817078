"""The places where circuits run."""

import sys
from typing import Any

from qiskit.providers import BackendV2

from qecd._util.validation import shown
from qecd.circuits.program import Program
from qecd.errors import InputError
from qecd.execution.backends.aer import ExactAer
from qecd.execution.backends.analytic import Analytic
from qecd.execution.backends.base import Backend
from qecd.execution.backends.fake import FakeDevice, fake_device
from qecd.execution.backends.ibm import IBMDevice
from qecd.execution.backends.qiskit_backend import QiskitBackend, UsersAer


def as_backend(backend: Any, program: Program) -> Backend:
    """Return the backend that a name or a Qiskit object stands for. Nothing contacts IBM yet."""
    if isinstance(backend, BackendV2):
        if _is_a(backend, "qiskit_aer", "AerSimulator"):
            return UsersAer(program, backend)
        if _is_a(backend, "qiskit_ibm_runtime", "IBMBackend"):
            return IBMDevice(program, backend.name, backend)
        if _is_a(backend, "qiskit_ibm_runtime.fake_provider.fake_backend", "FakeBackendV2"):
            return FakeDevice(program, backend)
        return QiskitBackend(program, backend)

    name = backend.strip().lower() if isinstance(backend, str) else ""
    if name == "aer":
        return ExactAer(program)
    if name == "analytic":
        return Analytic(program)
    if name.startswith("fake"):
        return FakeDevice(program, fake_device(name))
    if name.startswith("ibm_"):
        return IBMDevice(program, name)
    raise InputError(
        "backend must be 'aer', 'analytic', a fake device such as 'fake_torino', an IBM device "
        f"such as 'ibm_fez' or 'ibm_least_busy', or a Qiskit BackendV2, got {shown(backend)}."
    )


def _is_a(backend: BackendV2, module: str, kind: str) -> bool:
    """Test the type without loading its slow module: if it is not loaded, it has no instances."""
    return module in sys.modules and isinstance(backend, getattr(sys.modules[module], kind))
