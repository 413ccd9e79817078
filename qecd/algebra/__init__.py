"""The algebra of observables (Sec. III) and Walsh functions (Sec. VI B)."""

from qecd.algebra.kernel import Kernel
from qecd.algebra.observable import eigenfrequency, generator
from qecd.algebra.walsh import WalshExpansion, walsh_function, walsh_transform

__all__ = [
    "Kernel",
    "WalshExpansion",
    "eigenfrequency",
    "generator",
    "walsh_function",
    "walsh_transform",
]
