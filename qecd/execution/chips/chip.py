"""What a processor's calibration says of its qubits."""

import math
from typing import Any

import attrs
from qiskit.transpiler import Target

_FEED_FORWARD_SECONDS = 0.6e-6


@attrs.frozen(eq=False)
class Chip:
    """A transpiler's target, read with defaults: what it does not state is free and perfect."""

    target: Target

    def properties(self, name: str, qubits: tuple[int, ...]) -> Any:
        """Return the error and the duration of an instruction, or ``None`` if they are unknown."""
        if name not in self.target:
            return None
        sites = self.target[name]
        return sites.get(qubits) or sites.get(None)

    def error(self, name: str, qubits: tuple[int, ...]) -> float:
        """Return the chance that an instruction goes wrong."""
        return getattr(self.properties(name, qubits), "error", None) or 0.0

    def duration(self, name: str, qubits: tuple[int, ...]) -> float:
        """Return an instruction's seconds. A branch's are those from measurement to action."""
        if name != "if_else":
            return getattr(self.properties(name, qubits), "duration", None) or 0.0
        stated = [getattr(site, "duration", None) for site in self.target.get(name, {}).values()]
        return float(max(filter(None, stated), default=_FEED_FORWARD_SECONDS))

    def lifetimes(self, qubit: int) -> tuple[float, float]:
        """Return T1 and T2, in seconds. No qubit can have a T2 above twice its T1."""
        stated = self.target.qubit_properties and self.target.qubit_properties[qubit]
        t1, t2 = (getattr(stated, name, None) or math.inf for name in ("t1", "t2"))
        return t1, min(t2, 2 * t1)

    def is_dead(self, name: str, qubits: tuple[int, ...] | None) -> bool:
        """Tell whether this is a gate on a coupler that does not work."""
        return qubits is not None and len(qubits) == 2 and self.error(name, qubits) >= 1
