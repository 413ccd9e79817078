"""The qubits after the QFT."""

import attrs

from qecd._util.validation import require_type
from qecd.levels.classical import ClassicalSystem
from qecd.levels.computer import QuantumComputer
from qecd.levels.quantum import QuantumLevel, TensorT


@attrs.frozen
class FourierBasis(QuantumLevel):
    r"""The same qubits in the Fourier basis, where they are measured.

    Outcome b of a register of size N stands for the angle 2πb/N, Eq. (71). The evolution is the
    conjugated one, :math:`\mathfrak F \hat U^t \mathfrak F^*`, which is not diagonal, so it needs
    dense arrays for each register.
    """

    computer: QuantumComputer

    def __attrs_post_init__(self) -> None:
        require_type("computer", self.computer, QuantumComputer)

    @property
    def system(self) -> ClassicalSystem:
        """The classical system."""
        return self.computer.system

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of outcomes of each register."""
        return self.computer.shape

    def __str__(self) -> str:
        return f"{type(self).__name__} of {self.computer}"

    def _facts(self) -> dict[str, str]:
        return {
            "states": "those of the qubits, after the QFT",
            "observables": "nearly diagonal operators, Eq. (72)",
            "dynamics": "exp(−iHt), conjugated by the QFT",
        }

    def conjugate(self, value: TensorT, t: float) -> TensorT:  # noqa: D102
        return self.computer.conjugate(value.fourier(inverse=True), t).fourier()
