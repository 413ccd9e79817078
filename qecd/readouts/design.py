"""How the shots of each time are shared out, and so how they are averaged."""

import itertools
import math

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd.errors import InputError, TooLargeError
from qecd.execution.sampling import stream
from qecd.levels.matrices import MatrixMechanics

READOUTS = ("plain", "debiased", "calibrated")

_ROUNDS = 32  # the spread of this many gives a standard error that is itself good to 13%
_MOST_HALF_TURN_AXES = 12
_MOST_PAIRED_AXES = 3
_MOST_EVEN_SHIFTS = 64
_MOST_EVEN_SHIFTS_WITHOUT_NOISE = 512
_SHIFT_STREAM = 0


@attrs.frozen(eq=False, kw_only=True)
class Design:
    """The slots among which each time's shots are shared. An estimate weighs all slots equally.

    Attributes:
        readout: The name of the readout.
        shifts: The shifts of the point in turns, of shape (K, d). Slot s has ``shifts[s % K]``.
        slots: The number of slots.
        rounds: ``None`` if nothing but the shots is random. If points or shifts are random too,
            the slots form this many equal, independent blocks, whose spread gives the error.
    """

    readout: str
    shifts: Floats
    slots: int
    rounds: int | None

    @property
    def calibrates(self) -> bool:
        """Whether a row of slots for the known point follows those for the times."""
        return self.readout == "calibrated"

    def shift(self, slot: int) -> Floats:
        """Return a slot's shift, in turns."""
        return np.asarray(self.shifts[slot % len(self.shifts)])


def choose_design(
    readout: str, matrices: MatrixMechanics, shots: int | None, seed: int, *, draws_points: bool
) -> Design:
    """Choose the shifts that a readout needs, and the rounds that anything random needs."""
    block, draws_shifts = _block_of_shifts(readout, matrices, shots)
    if shots is not None and shots < len(block):
        raise InputError(
            f'readout="{readout}" shares the shots among {len(block)} shifts, so shots must be at '
            f"least {len(block)}, got {shots}."
        )
    if not (draws_points or draws_shifts):
        return Design(readout=readout, shifts=block, slots=len(block), rounds=None)
    rounds = _ROUNDS if shots is None else min(_ROUNDS, shots // len(block))
    shifts = block
    if draws_shifts:
        # Below half a turn and on a grid of 2**-53, so that adding half a turn rounds nothing.
        offsets = stream(seed, _SHIFT_STREAM).integers(2**52, size=(rounds, 1, block.shape[1]))
        shifts = (offsets / 2**53 + block).reshape(-1, block.shape[1])
    return Design(readout=readout, shifts=shifts, slots=rounds * len(block), rounds=rounds)


def _block_of_shifts(
    readout: str, matrices: MatrixMechanics, shots: int | None
) -> tuple[Floats, bool]:
    """Return the shifts of one round, and whether each round moves them by a random amount."""
    dimension = len(matrices.shape)
    if readout == "plain":
        return _even_shifts([1] * dimension), False
    if readout == "debiased":
        if dimension > _MOST_HALF_TURN_AXES:
            raise TooLargeError(
                f'readout="debiased" needs 2**d shifts, and serves up to d = '
                f'{_MOST_HALF_TURN_AXES}. Use readout="calibrated".'
            )
        return _even_shifts([2] * dimension), False

    most = _MOST_EVEN_SHIFTS_WITHOUT_NOISE if shots is None else min(_MOST_EVEN_SHIFTS, shots // 2)
    if math.prod(matrices.shape) <= most:
        # An outcome's probability has harmonics up to the span of the indices, and |k| < N.
        needed = [int(np.ptp(np.asarray(j))) + j.size for j in matrices.index_sets]
        counts = [2 ** (count - 1).bit_length() for count in needed]
        if math.prod(counts) <= most:
            return _even_shifts(counts), False
    if dimension <= _MOST_PAIRED_AXES:
        return _even_shifts([2] * dimension), True
    return np.outer([0, 0.5], np.ones(dimension)), True


def _even_shifts(counts: list[int]) -> Floats:
    return np.array(list(itertools.product(*(np.arange(count) / count for count in counts))))
