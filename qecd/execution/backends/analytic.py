"""Shots from the closed form of the distribution, with no circuit."""

from collections.abc import Sequence

import attrs
import numpy as np

from qecd._util.arrays import Complexes, Floats
from qecd.algebra.walsh import lowest_qubits, register_mask, signed_sums
from qecd.circuits.parts import sole_matrix
from qecd.circuits.program import Program
from qecd.circuits.synthesis import phase_steps
from qecd.errors import InputError, TooLargeError
from qecd.execution.backends.aer import chunk_limits
from qecd.execution.backends.base import Sampler, Simulator
from qecd.execution.counts import Counts, draw_from_distributions, draw_from_phases
from qecd.execution.partition import ChunkLimits, Streams
from qecd.limits import MAX_VECTOR_QUBITS
from qecd.registers.factor import fourier_columns


class Analytic(Simulator):
    """The backend ``"analytic"``."""

    name = "analytic"
    nature = "a closed form without noise"
    has_noise, is_exact = False, True

    def __init__(self, program: Program) -> None:
        self._matrix = sole_matrix(program.readout)
        if self._matrix is None and not program.ends_in_plain_qft:
            raise InputError(
                'The backend "analytic" knows only the built-in QFT or one UnitaryGate, and this '
                'chain measures in another way. Use backend="aer", which runs its gates.'
            )
        super().__init__(program)

    def sampler(self, shots: int | None) -> Sampler:  # noqa: D102
        program, computer = self.program, self.program.computer
        if shots is not None and program.ends_in_plain_qft and program.is_unentangled:
            steps = [phase_steps(state) for state in reversed(program.state.registers)]
            qubits = [mask.bit_length() - 1 for mask in program.masks]
            cost = computer.n_qubits * self.most_outcomes(shots)
            phases = np.hstack([register for register in steps if register is not None])
            return _PhaseSampler(phases, qubits, computer.widths, chunk_limits(cost))

        widths, state = computer.widths, program.state
        spans = list(zip(widths, lowest_qubits(widths), strict=True))
        terms = [_terms_within(program.masks, *span) for span in spans]
        is_whole = state.is_joined or self._matrix is not None
        if is_whole or sum(map(len, terms)) < len(program.masks):
            state, spans = state.joined(), [(sum(widths), 0)]
            terms = [dict(enumerate(program.masks))]
        widest = max(width for width, _ in spans)
        if widest > MAX_VECTOR_QUBITS:
            raise TooLargeError(
                f'The backend "analytic" holds up to {MAX_VECTOR_QUBITS} entangled qubits, and '
                'this state has more. Use preparation="hadamard", which works at any width.'
            )
        vectors = [register.to_vector() for register in state.registers]
        return _VectorSampler(vectors, terms, computer.shape, chunk_limits(2**widest), self._matrix)

    def quicker_ways(self, *, has_preparation: bool) -> list[str]:  # noqa: D102
        has_choice = has_preparation and self.program.ends_in_plain_qft
        return (
            ['preparation="hadamard"'] if has_choice and self._hadamards_would_disentangle else []
        )


def _terms_within(masks: Sequence[int], width: int, lowest: int) -> dict[int, int]:
    """Return, by column, the masks that lie in one register, moved down to its own qubits."""
    outside = ~register_mask(width, lowest)
    return {column: mask >> lowest for column, mask in enumerate(masks) if not mask & outside}


@attrs.define(eq=False)
class _PhaseSampler(Sampler):
    """For qubits that are each in a state |0⟩ + exp(iφ)|1⟩: O(n) a shot, at any width."""

    phases: Floats
    rotated_qubits: Sequence[int]
    widths: tuple[int, ...]
    limits: ChunkLimits
    pays_per_shot = True

    def __call__(self, angles: Floats, shots: int | None, streams: Streams) -> list[Counts]:
        assert shots is not None
        phases = np.tile(self.phases, (len(angles), 1))
        phases[:, self.rotated_qubits] += angles
        spans = zip(self.widths, lowest_qubits(self.widths), strict=True)
        registers = [phases[:, lowest : lowest + width] for width, lowest in spans]
        return draw_from_phases(registers, shots, streams.first)


@attrs.define(eq=False)
class _VectorSampler(Sampler):
    """For any other state: one FFT for each register, or one FFT or matrix for all."""

    vectors: Sequence[Complexes]
    terms: Sequence[dict[int, int]]
    shape: tuple[int, ...]
    limits: ChunkLimits
    matrix: Complexes | None

    def __call__(self, angles: Floats, shots: int | None, streams: Streams) -> list[Counts]:
        return [
            draw_from_distributions(self._distributions(row), self.shape, shots, rng)
            for row, rng in zip(angles, streams, strict=True)
        ]

    def _distributions(self, angles: Floats) -> list[Floats]:
        distributions = []
        for vector, terms in zip(self.vectors, self.terms, strict=True):
            by_mask = np.zeros(len(vector))
            by_mask[list(terms.values())] = angles[list(terms)]
            rotated = vector * np.exp(-0.5j * signed_sums(by_mask))
            distributions.append(np.abs(self._in_measured_basis(rotated)) ** 2)
        return distributions

    def _in_measured_basis(self, vector: Complexes) -> Complexes:
        if self.matrix is not None:
            return self.matrix @ vector
        shape = self.shape if len(self.vectors) == 1 else (len(vector),)
        return fourier_columns(vector, shape, inverse=False)
