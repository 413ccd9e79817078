"""Finite Fourier series on the torus, and how to find the series of a function."""

import functools
import math
import warnings
from collections.abc import Callable

import attrs
import numpy as np

from qecd._util.arrays import Complexes, Floats, Labels, Values
from qecd.errors import ResolutionWarning
from qecd.limits import MAX_MODE_GRID, MAX_MODES

_NOISE = 1e-13  # relative size of a coefficient that is taken for rounding
_RESOLVED = 1e-9
_LINE_POINTS = 2**14
_ROUGH_BANDWIDTH = 2**11
_LINES = 4
_BLOCK = 2**20


@attrs.frozen(eq=False)
class FourierSeries:
    """The function Σ ``coefficients[m]`` exp(i ``wavevectors[m]`` · θ), with distinct modes."""

    wavevectors: Labels
    coefficients: Complexes

    @classmethod
    def collect(cls, wavevectors: Labels, coefficients: Complexes) -> "FourierSeries":
        """Add up the coefficients of equal wavevectors, and drop zeros unless all are."""
        distinct, positions = np.unique(wavevectors, axis=0, return_inverse=True)
        sums = np.zeros(len(distinct), dtype=complex)
        np.add.at(sums, positions.ravel(), coefficients)
        if not sums.any():
            return cls(np.zeros_like(distinct[:1]), sums[:1])
        return cls(distinct[sums != 0], sums[sums != 0])

    @functools.cached_property
    def is_real(self) -> bool:
        """Whether the function is real, up to rounding."""
        imaginary = self + self.conjugate().scaled(-1)
        return bool(abs(imaginary.coefficients).max() <= 1e-15 * abs(self.coefficients).max())

    def __call__(self, angles: Floats) -> Values:
        """Evaluate at angles of shape (..., d)."""
        points = angles.reshape(-1, angles.shape[-1])
        n_blocks = 1 + len(points) * len(self.coefficients) // _BLOCK
        values = np.concatenate(
            [
                np.exp(1j * (block @ self.wavevectors.T)) @ self.coefficients
                for block in np.array_split(points, n_blocks)
            ]
        ).reshape(angles.shape[:-1])
        return values.real if self.is_real else values

    def __add__(self, other: "FourierSeries") -> "FourierSeries":
        return self.collect(
            np.concatenate([self.wavevectors, other.wavevectors]),
            np.concatenate([self.coefficients, other.coefficients]),
        )

    def __mul__(self, other: "FourierSeries") -> "FourierSeries":
        sums = self.wavevectors[:, None] + other.wavevectors
        products = np.outer(self.coefficients, other.coefficients)
        return self.collect(sums.reshape(products.size, -1), products.ravel())

    def scaled(self, multipliers: complex | Values) -> "FourierSeries":
        """Multiply each mode by its own number, or all by one."""
        return FourierSeries(self.wavevectors, self.coefficients * multipliers)

    def conjugate(self) -> "FourierSeries":
        """Return the series of the complex conjugate."""
        return FourierSeries(-self.wavevectors, self.coefficients.conj())


def find_series(function: Callable[[Floats], Values], dimension: int, name: str) -> FourierSeries:
    """Return the Fourier series of a function of angles, and warn if it falls short.

    Fine lines along each axis give that axis's bandwidth. The FFT on a grid that just holds those
    bandwidths gives the modes, and random points off the grid test them.
    """
    rng = np.random.default_rng(0)
    points = rng.uniform(0, math.tau, (1024, dimension))
    values = function(points)
    scale = float(np.abs(values).max())
    # A line through the largest value meets a narrow peak that random lines would miss.
    origins = points[[np.abs(values).argmax(), *range(_LINES - 1 if dimension > 1 else 0)]]
    bandwidths = [_bandwidth(function, origins, axis, scale) for axis in range(dimension)]
    while math.prod(2 * bandwidth + 1 for bandwidth in bandwidths) > MAX_MODE_GRID:
        bandwidths[np.argmax(bandwidths)] = max(bandwidths) * 3 // 4

    series = _series_on_grid(function, [2 * bandwidth + 1 for bandwidth in bandwidths], scale)
    if not np.iscomplexobj(values):
        series = (series + series.conjugate()).scaled(0.5)
    missing = float(np.abs(series(points) - values).max())
    if missing > _RESOLVED * scale:
        warnings.warn(
            f"The {len(series.coefficients)} Fourier modes found for {name} miss it by "
            f"{missing:.2g} at a test point. It is not smooth and periodic, or it needs more modes "
            "than the limit. Results that use its modes are approximate.",
            ResolutionWarning,
            stacklevel=2,
        )
    return series


def _bandwidth(
    function: Callable[[Floats], Values], origins: Floats, axis: int, scale: float
) -> int:
    lines = np.repeat(origins[:, None], _LINE_POINTS, axis=1)
    lines[..., axis] = np.linspace(0, math.tau, _LINE_POINTS, endpoint=False)
    strengths = np.abs(np.fft.fft(function(lines), norm="forward")).max(axis=0)
    wavenumbers = np.abs(np.fft.fftfreq(_LINE_POINTS, 1 / _LINE_POINTS))
    bandwidth = int(wavenumbers[strengths > _NOISE * scale].max(initial=0))
    # Modes up to the line's own limit mean a kink or a jump, which no bandwidth would resolve.
    return bandwidth if bandwidth < 0.49 * _LINE_POINTS else _ROUGH_BANDWIDTH


def _series_on_grid(
    function: Callable[[Floats], Values], shape: list[int], scale: float
) -> FourierSeries:
    axes = [np.linspace(0, math.tau, size, endpoint=False) for size in shape]
    samples = function(np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1))
    coefficients = np.fft.fftn(samples, norm="forward").ravel()
    strengths = np.abs(coefficients)
    kept = np.argsort(-strengths, kind="stable")[:MAX_MODES]
    kept = kept[strengths[kept] >= min(_NOISE * scale, strengths.max())]
    half = np.array(shape) // 2
    wavevectors = (np.stack(np.unravel_index(kept, shape), axis=-1) + half) % shape - half
    return FourierSeries.collect(wavevectors, coefficients[kept])
