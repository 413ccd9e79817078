"""Walsh functions, and diagonal Hamiltonians as sums of Z strings (Sec. VI B)."""

from __future__ import annotations

import collections
import itertools
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import attrs
import mpmath
import numpy as np
from numpy.typing import ArrayLike
from qiskit.quantum_info import SparsePauliOp

from qecd._util.arrays import Floats, Labels, Values
from qecd._util.validation import (
    real_vector,
    register_widths,
    require_dense_vector,
    require_type,
    whole_number,
)
from qecd.errors import InputError, TooLargeError
from qecd.limits import MAX_EXACT_PREPARATION_QUBITS, MAX_VECTOR_QUBITS
from qecd.registers.labels import Indices, as_labels, parity_sign, sum_over_bits

_TERMS_SHOWN = 12


def walsh_function(j: int, n_qubits: int) -> Labels:
    r"""Return the values ±1 of the discrete Walsh function :math:`w_j^{(n)}` at 0, …, 2ⁿ - 1.

    In the paper's numbering, the lowest bit of j pairs with the highest bit of the argument.

    Examples:
        >>> walsh_function(1, 2).tolist(), walsh_function(2, 2).tolist()
        ([1, 1, -1, -1], [1, -1, 1, -1])
    """
    n = whole_number("n_qubits", n_qubits, least=1, most=MAX_VECTOR_QUBITS)
    mask = int(f"{whole_number('j', j, least=0, most=2**n - 1):0{n}b}"[::-1], 2)
    return parity_sign(np.arange(2**n) & mask)


def walsh_transform(values: ArrayLike) -> Values:
    r"""Return the coefficients of ``values`` in the Walsh functions, in O(N log N) steps.

    .. math:: \hat f_j = \frac{1}{N} \sum_m w_j^{(n)}(m) f_m

    Examples:
        >>> walsh_transform([-2, -1, 1, 2]).tolist()
        [0.0, -1.5, -0.5, 0.0]
    """
    vector = np.asarray(values)
    if np.iscomplexobj(vector):
        return walsh_transform(vector.real) + 1j * walsh_transform(vector.imag)
    vector = real_vector("values", values)
    bits = (2,) * _width("values", vector)
    return np.asarray(signed_sums(vector).reshape(bits).T.ravel() / len(vector))


def _width(name: str, vector: Values) -> int:
    if len(vector) < 2 or len(vector).bit_count() != 1:
        raise InputError(f"The length of {name} must be 2, 4, 8, …, got {len(vector)}.")
    return len(vector).bit_length() - 1


def signed_sums(vector: Values) -> Values:
    """Return, for each mask, the sum of the entries signed by the parity of label & mask."""
    for _ in range(len(vector).bit_length() - 1):
        even, odd = vector[0::2], vector[1::2]
        vector = np.concatenate([even + odd, even - odd])
    return vector


@attrs.frozen(repr=False)
class WalshExpansion:
    """A diagonal Hamiltonian as a sum of Z strings with exact coefficients, Eq. (57).

    Attributes:
        n_qubits: The number of qubits.
        terms: Pairs of a mask and a coefficient, the most significant qubit's first. Bit q of the
            mask puts Z on Qiskit's qubit q.

    Examples:
        >>> WalshExpansion.for_torus([1.0], 3)
        <WalshExpansion on 3 qubit(s): -2.5 Z2 - 1 Z1 - 0.5 Z0>
    """

    n_qubits: int
    terms: tuple[tuple[int, Fraction], ...]

    def __repr__(self) -> str:
        first = self.terms[:_TERMS_SHOWN]
        more = f" + {len(self.terms) - len(first)} more" if len(self.terms) > len(first) else ""
        text = _written_out(first) + more
        over_pi = [(mask, h / Fraction(math.pi)) for mask, h in first]
        if first and not more and all(_is_simple(ratio) for _, ratio in over_pi):
            text += f" = pi ({_written_out(over_pi)})"
        return f"<WalshExpansion on {self.n_qubits} qubit(s): {text}>"

    @classmethod
    def for_torus(cls, frequencies: ArrayLike, n_qubits: int | Sequence[int]) -> WalshExpansion:
        """Return the closed form (61) for a torus rotation: one Z for each qubit."""
        alpha = real_vector("frequencies", frequencies)
        widths = register_widths(n_qubits, len(alpha))
        return for_indices(alpha.tolist(), [Indices.around_zero(2**width) for width in widths])

    @classmethod
    def from_diagonal(cls, diagonal: ArrayLike) -> WalshExpansion:
        """Expand any real diagonal, given in Qiskit's order, by the fast Walsh transform."""
        vector = real_vector("diagonal", diagonal)
        width = _width("diagonal", vector)
        return _collect(width, _exact_terms([Fraction(entry) for entry in vector]))

    @classmethod
    def from_operator(cls, operator: SparsePauliOp) -> WalshExpansion:
        """Read a sum of Z strings with real coefficients."""
        require_type("hamiltonian", operator, SparsePauliOp)
        if operator.paulis.x.any():
            raise InputError("hamiltonian must be diagonal: use only I and Z in its terms.")
        if operator.coeffs.dtype == object or operator.coeffs.imag.any():
            raise InputError("hamiltonian must be self-adjoint: give it real coefficients.")
        masks = [sum(1 << int(q) for q in np.flatnonzero(z)) for z in operator.paulis.z]
        coefficients = map(Fraction, real_vector("hamiltonian", operator.coeffs.real))
        return _collect(operator.num_qubits, zip(masks, coefficients, strict=True))

    def to_operator(self) -> SparsePauliOp:
        """Return the terms as a Qiskit operator, with coefficients rounded to floats."""
        try:
            terms = [("Z" * mask.bit_count(), qubits_of(mask), float(h)) for mask, h in self.terms]
        except OverflowError:
            raise TooLargeError("A coefficient is too large for a float. Read .terms.") from None
        return SparsePauliOp.from_sparse_list(terms, self.n_qubits)

    def diagonal(self) -> Floats:
        """Return the eigenvalue on each basis state."""
        labels = np.arange(require_dense_vector(2**self.n_qubits))
        return self.signed_sum(labels, [float(h) for _, h in self.terms])

    def signed_sum(self, labels: Labels, values: Sequence[float]) -> Floats:
        """Add up one value for each term, signed by that Z string's eigenvalue on each label."""
        labels = as_labels(labels, 2**self.n_qubits)
        total, by_qubit = np.zeros(len(labels)), np.zeros(self.n_qubits)
        for (mask, _), value in zip(self.terms, values, strict=True):
            if mask.bit_count() == 1:
                by_qubit[mask.bit_length() - 1] += value
            else:
                total += value * parity_sign(labels & mask)
        return total + sum_over_bits(labels, np.outer(by_qubit, [1, -1]))

    def split(self, widths: Sequence[int]) -> list[WalshExpansion] | None:
        """Return the terms of each register, or ``None`` if a term spans two. Drops constants."""
        parts = []
        for width, lowest in zip(widths, lowest_qubits(widths), strict=True):
            inside = register_mask(width, lowest)
            terms = [(mask, h) for mask, h in self.terms if mask & inside]
            if any(mask & ~inside for mask, _ in terms):
                return None
            parts.append(WalshExpansion(width, tuple((mask >> lowest, h) for mask, h in terms)))
        return parts


def _written_out(terms: Iterable[tuple[int, Fraction]]) -> str:
    """Return a sum such as -2.5 Z2 + 1 Z0 Z1, with coefficients of any size to 6 digits."""
    parts = []
    for mask, h in terms:
        number = mpmath.nstr(mpmath.mpf(h.numerator) / h.denominator, 6).removesuffix(".0")
        parts.append(" ".join([number, *(f"Z{qubit}" for qubit in qubits_of(mask))]))
    return " + ".join(parts).replace("+ -", "- ") or "0"


def _is_simple(ratio: Fraction) -> bool:
    """Tell whether this is, but for rounding, a small multiple of 1/8."""
    eighths = 8 * ratio
    return 0 < abs(round(eighths)) < 10**4 and abs(eighths - round(eighths)) < 1e-10


def qubits_of(mask: int) -> list[int]:
    """Return the positions of the ones in a mask, in rising order."""
    return [qubit for qubit, bit in enumerate(reversed(f"{mask:b}")) if bit == "1"]


def lowest_qubits(widths: Sequence[int]) -> list[int]:
    """Return the lowest qubit of each register. The first register is the most significant."""
    return [sum(widths) - above for above in itertools.accumulate(widths)]


def register_mask(width: int, lowest: int) -> int:
    """Return the mask with a one for each qubit of a register."""
    ones = (1 << width) - 1
    return ones << lowest


def for_indices(
    frequencies: Sequence[float | Fraction], registers: Sequence[Indices]
) -> WalshExpansion:
    """Expand the Hamiltonian (59), whose eigenvalue is j·α on the basis state that holds j."""
    widths = [indices.size.bit_length() - 1 for indices in registers]
    terms = [
        (mask << lowest, Fraction(frequency) * h)
        for frequency, indices, lowest in zip(
            frequencies, registers, lowest_qubits(widths), strict=True
        )
        for mask, h in _index_terms(indices)
    ]
    return _collect(sum(widths), terms)


def _index_terms(indices: Indices) -> list[tuple[int, Fraction]]:
    """Expand the index as a function of the position."""
    width, first = indices.size.bit_length() - 1, int(indices[0])
    steps = [int(indices[1 << qubit]) - first for qubit in range(width)]
    positions = indices.sample_positions()
    linear = first + sum_over_bits(positions, np.array([(0, s) for s in steps], dtype=object))
    if (linear == indices.at(positions)).all():
        # Bit q is (1 - Z_q)/2, so an index that is linear in the bits has one term a qubit.
        mean = first + Fraction(sum(steps), 2)
        singles = [(1 << qubit, Fraction(-step, 2)) for qubit, step in enumerate(steps)]
        return [(0, mean), *singles] if mean else singles
    if width > MAX_EXACT_PREPARATION_QUBITS:
        raise TooLargeError(
            f"These indices are not linear in the bits, so their Hamiltonian may have 2**{width} "
            f"terms. Use at most {MAX_EXACT_PREPARATION_QUBITS} qubits a register, or a range."
        )
    return _exact_terms(np.asarray(indices).tolist())


def _exact_terms(diagonal: list[Any]) -> list[tuple[int, Fraction]]:
    sums = signed_sums(np.array(diagonal, dtype=object))
    return [(mask, Fraction(total, len(diagonal))) for mask, total in enumerate(sums) if total]


def _collect(n_qubits: int, terms: Iterable[tuple[int, Fraction]]) -> WalshExpansion:
    sums: dict[int, Fraction] = collections.defaultdict(Fraction)
    for mask, h in terms:
        sums[mask] += h
    return WalshExpansion(n_qubits, tuple(sorted(sums.items(), reverse=True)))
