"""Limits of size. ``docs/reference/limits.md`` gives the reason for each."""

from qecd.errors import TooLargeError

MAX_DIMENSION = 32
MAX_REGISTER_QUBITS = 1024
MAX_MATRIX_QUBITS = 12
MAX_VECTOR_QUBITS = 24
MAX_EXACT_PREPARATION_QUBITS = 16
MAX_PARAMETER_QUBITS = 20
MAX_TAU = 10**4
MAX_TIMES = 10**6
MAX_SHOTS = 10**15
MAX_STORED_NUMBERS = 2 * 10**8
MAX_SETTINGS = 4 * 10**6
MAX_CHUNKS = 10**6
MAX_NOISY_QUBITS = 20
MAX_RUN_FILE_BYTES = 2**32
MAX_SYSTEM_TOLERANCE = 0.01
MAX_FLOW_EVALUATIONS = 10**6
MAX_ODE_COORDINATES = 1000
MAX_DATA_FILE_BYTES = 10**8
MAX_DATA_COLUMNS = 1000
MAX_FIT_FILE_BYTES = 10**7
MIN_FIT_ROWS, MAX_FIT_ROWS = 20, 10**6
MIN_TOLERANCE = 1e-12
MAX_WAVENUMBER = 2**31
MAX_MODES = 2**15
MAX_MODE_GRID = 2**22
MAX_EXPRESSION_LENGTH = 5000
MAX_EXPRESSION_DEPTH = 150

_FEWER_QUBITS = "a smaller n_qubits"


def require_dense_matrix(size: int | None, *, remedy: str = _FEWER_QUBITS) -> int:
    """Return ``size`` if a ``size`` by ``size`` matrix may be built."""
    return _require_dense("matrix", size, MAX_MATRIX_QUBITS, remedy)


def require_dense_vector(size: int | None) -> int:
    """Return ``size`` if an array of that length may be built."""
    return _require_dense("array", size, MAX_VECTOR_QUBITS, _FEWER_QUBITS)


def _require_dense(kind: str, size: int | None, max_qubits: int, remedy: str) -> int:
    if size is None:
        raise TooLargeError(
            f"The RKHS has infinitely many dimensions, so there is no dense {kind}. "
            "Project first, with StateProjection or ObservableProjection."
        )
    if size > 2**max_qubits:
        raise TooLargeError(
            f"A dense {kind} on {(size - 1).bit_length()} qubits is too large: the limit is "
            f"{max_qubits} qubits. Use {remedy}."
        )
    return size
