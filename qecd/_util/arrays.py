"""The kinds of array that pass between modules."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Booleans: TypeAlias = NDArray[np.bool_]

Values: TypeAlias = NDArray[Any]
"""Values of an observable: floats if it is real, complex numbers if not."""

Labels: TypeAlias = NDArray[Any]
"""Integers that name basis vectors: ``int64``, or Python integers where that could overflow."""
