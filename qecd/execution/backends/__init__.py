"""The places where circuits run."""

import sys

from qiskit.providers import BackendV2

from qecd._util.validation import shown, whole_number
from qecd.circuits.program import Program
from qecd.errors import InputError
from qecd.execution.backends.aer import ExactAer
from qecd.execution.backends.analytic import Analytic
from qecd.execution.backends.base import Backend, Copies
from qecd.execution.backends.devices import VendorDevice
from qecd.execution.backends.fake import FakeDevice, fake_device
from qecd.execution.backends.ibm import IBMDevice
from qecd.execution.backends.qiskit_backend import QiskitBackend, UsersAer
from qecd.execution.backends.runtime_options import RuntimeOptions


def as_backend(
    backend: str | BackendV2, program: Program, copies: Copies = 1, sampler_options: object = None
) -> Backend:
    """Return the backend that a name or a Qiskit object stands for. Nothing contacts IBM yet."""
    place = (
        _from_object(backend, program)
        if isinstance(backend, BackendV2)
        else _named(backend, program)
    )
    if (copies := _as_copies(copies)) != 1 or sampler_options is not None:
        place.configure(copies, RuntimeOptions.of(sampler_options))
    return place


def _from_object(backend: BackendV2, program: Program) -> Backend:
    if _is_a(backend, "qiskit_aer", "AerSimulator"):
        return UsersAer(program, backend)
    if _is_a(backend, "qiskit_ibm_runtime", "IBMBackend"):
        return IBMDevice(program, backend.name, backend)
    if _is_a(backend, "qiskit_ibm_runtime.fake_provider.fake_backend", "FakeBackendV2"):
        return FakeDevice(program, backend)
    if _is_simulator(backend):
        return QiskitBackend(program, backend)
    return VendorDevice(program, backend)


def _named(backend: object, program: Program) -> Backend:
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
        "backend must be 'aer', 'analytic', a fake device such as 'fake_fez', an IBM device "
        f"such as 'ibm_fez' or 'ibm_least_busy', or a Qiskit BackendV2, got {shown(backend)}."
    )


def _as_copies(copies: object) -> Copies:
    if not isinstance(copies, str):
        return whole_number("copies", copies, least=1)
    if copies != "auto":
        raise InputError(f'copies must be a whole number or "auto", got {shown(copies)}.')
    return "auto"


def _is_simulator(backend: BackendV2) -> bool:
    """Tell whether a backend takes a seed and keeps no jobs. Any other may cost money."""
    return "seed_simulator" in backend.options and not hasattr(backend, "retrieve_job")


def _is_a(backend: BackendV2, module: str, kind: str) -> bool:
    """Test the type without loading its slow module: if it is not loaded, it has no instances."""
    return module in sys.modules and isinstance(backend, getattr(sys.modules[module], kind))
