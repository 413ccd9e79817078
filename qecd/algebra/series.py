"""Finite Fourier series on the torus, and how to find the series of a function."""

import functools
import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from qecd._util.arrays import Complexes, Floats, Labels, Values
from qecd._util.messages import warn_user
from qecd._util.transforms import sums_at_frequencies
from qecd.errors import ResolutionWarning
from qecd.limits import MAX_MODE_GRID, MAX_MODES, MAX_MODES_OF_ONE_ANGLE

_NOISE = 1e-13  # relative size of a coefficient that is taken for rounding
_RESOLVED = 1e-9
_LINE_POINTS = (2**14, 2**17, MAX_MODES_OF_ONE_ANGLE)
_ROUGH_BANDWIDTH = 2**11
_LINES = 4
_BLOCK = 2**20
_LONG = 2**10  # with more modes than this, a product is a convolution by FFT
_TOO_LONG_TO_SUM = 2**13  # term by term, which is the more exact way


@attrs.frozen(eq=False)
class FourierSeries:
    """The function Σ ``coefficients[m]`` exp(i ``wavevectors[m]`` · θ), with distinct modes.

    ``shortfall`` is how far it misses the function that it was found for, if that matters.
    """

    wavevectors: Labels
    coefficients: Complexes
    shortfall: float = 0.0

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

    @functools.cached_property
    def unit(self) -> float:
        """The size of the largest coefficient. In this unit the square cannot overflow."""
        return float(np.abs(self.coefficients).max(initial=1e-300))

    def __call__(self, angles: Floats) -> Values:
        """Evaluate at angles of shape (..., d)."""
        values = self._sum(angles.reshape(-1, angles.shape[-1])).reshape(angles.shape[:-1])
        return values.real if self.is_real else values

    def amplitudes(self, shifts: Floats) -> Floats:
        """Return a row for each shift. Times ``waves`` it gives the real part, shifted so."""
        modes, coefficients = self._needed_terms
        shifted = np.exp(1j * (shifts @ modes.T)) * coefficients
        return np.hstack([shifted.real, -shifted.imag])

    def waves(self, points: Floats) -> Iterator[Floats]:
        """Yield its modes' cosines and then their sines, with a column for each of a few points."""
        modes = self._needed_terms[0]
        for block in np.array_split(points, 1 + len(points) * len(modes) // _BLOCK):
            yield np.vstack([np.cos(phases := modes @ block.T), np.sin(phases)])

    @functools.cached_property
    def _long_axis(self) -> int | None:
        """The one angle that a long series depends on, if few of its modes are missing."""
        count, reach = len(self.coefficients), np.abs(self.wavevectors).max(axis=0)
        is_line = count > _LONG and reach.sum() == reach.max() <= 8 * count
        return int(reach.argmax()) if is_line else None

    def _sum(self, points: Floats) -> Complexes:
        count, axis = len(self.coefficients), self._long_axis
        if axis is not None and count > _TOO_LONG_TO_SUM and len(points):
            return sums_at_frequencies(self._dense(axis)[:, None], -points[:, axis] % math.tau)[
                :, 0
            ]
        modes, coefficients = self._needed_terms
        blocks = np.array_split(points, 1 + len(points) * len(modes) // _BLOCK)
        return np.concatenate([np.exp(1j * (block @ modes.T)) @ coefficients for block in blocks])

    @functools.cached_property
    def _needed_terms(self) -> tuple[Labels, Complexes]:
        """A real series is the real part of one mode from each conjugate pair, doubled."""
        modes = self.wavevectors
        if not self.is_real:
            return modes, self.coefficients
        signs = np.sign(modes[np.arange(len(modes)), (modes != 0).argmax(axis=1)])
        return modes[signs >= 0], (self.coefficients * (1 + signs))[signs >= 0]

    def _dense(self, axis: int) -> Complexes:
        """Return the coefficients of -K, …, K along an axis, with zeros in the gaps."""
        reach = np.abs(self.wavevectors).max()
        dense = np.zeros(2 * reach + 1, dtype=complex)
        dense[self.wavevectors[:, axis] + reach] = self.coefficients
        return dense

    def __add__(self, other: "FourierSeries") -> "FourierSeries":
        return self.collect(
            np.concatenate([self.wavevectors, other.wavevectors]),
            np.concatenate([self.coefficients, other.coefficients]),
        )

    def __mul__(self, other: "FourierSeries") -> "FourierSeries":
        if (axis := self._long_axis) is not None and axis == other._long_axis:
            from scipy.signal import fftconvolve  # `import qecd` does not pay for it

            dense = fftconvolve(self._dense(axis), other._dense(axis))
            direction = np.arange(self.wavevectors.shape[1]) == axis
            return self.collect(np.outer(np.arange(len(dense)) - len(dense) // 2, direction), dense)
        sums = self.wavevectors[:, None] + other.wavevectors
        products = np.outer(self.coefficients, other.coefficients)
        return self.collect(sums.reshape(products.size, -1), products.ravel())

    def is_quick_to_multiply(self, other: "FourierSeries") -> bool:
        """Tell whether the product has few terms, or is a convolution along one axis."""
        is_convolution = self._long_axis is not None and self._long_axis == other._long_axis
        return is_convolution or len(self.coefficients) * len(other.coefficients) <= MAX_MODE_GRID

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
    lines = [_bandwidth(function, origins, axis, scale) for axis in range(dimension)]
    bandwidths = [bandwidth for bandwidth, _ in lines]
    while math.prod(2 * bandwidth + 1 for bandwidth in bandwidths) > MAX_MODE_GRID:
        bandwidths[np.argmax(bandwidths)] = max(bandwidths) * 3 // 4

    series = _series_on_grid(function, [2 * bandwidth + 1 for bandwidth in bandwidths], scale)
    if not np.iscomplexobj(values):
        series = (series + series.conjugate()).scaled(0.5)
    missing = max(float(np.abs(series(points) - values).max()), *(miss for _, miss in lines))
    if missing <= _RESOLVED * scale:
        return series
    warn_user(
        f"The {len(series.coefficients)} Fourier modes found for {name} miss it by {missing:.2g} "
        "at a test point. It is not smooth and periodic, or it needs more modes than the limit. "
        'Results that use its modes are approximate; readout="plain" uses none.',
        ResolutionWarning,
    )
    return attrs.evolve(series, shortfall=missing)


def _bandwidth(
    function: Callable[[Floats], Values], origins: Floats, axis: int, scale: float
) -> tuple[int, float]:
    """Return the highest wavenumber to keep along an axis, and how far that misses the function."""
    for count in _LINE_POINTS:
        lines = np.repeat(origins[:, None], count, axis=1)
        lines[..., axis] = np.linspace(0, math.tau, count, endpoint=False)
        samples = function(lines)
        strengths = np.abs(np.fft.fft(samples, norm="forward"))
        wavenumbers = np.abs(np.fft.fftfreq(count, 1 / count))
        bandwidth = int(wavenumbers[strengths.max(axis=0) > _NOISE * scale].max(initial=0))
        if bandwidth < 0.49 * count:
            return bandwidth, 0.0
        sharpest = strengths[:, wavenumbers > count / 4].sum(axis=1).argmax()
        origins, line = origins[[sharpest]], lines[sharpest]
    # Modes up to the finest line's limit mean a kink or a jump, which no bandwidth would resolve.
    size = 2 * _ROUGH_BANDWIDTH + 1
    coarse = line[:size].copy()
    coarse[:, axis] = np.linspace(0, math.tau, size, endpoint=False)
    spectrum = np.zeros(count, dtype=complex)
    spectrum[np.fft.fftfreq(size, 1 / size).round().astype(int)] = (
        np.fft.fft(function(coarse)) / size
    )
    miss = np.abs(np.fft.ifft(spectrum, norm="forward") - samples[sharpest]).max()
    return _ROUGH_BANDWIDTH, float(miss)


def _series_on_grid(
    function: Callable[[Floats], Values], shape: list[int], scale: float
) -> FourierSeries:
    axes = [np.linspace(0, math.tau, size, endpoint=False) for size in shape]
    samples = function(np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1))
    coefficients = np.fft.fftn(samples, norm="forward").ravel()
    strengths = np.abs(coefficients)
    most = MAX_MODES_OF_ONE_ANGLE if max(shape) == len(strengths) else MAX_MODES
    kept = np.argsort(-strengths, kind="stable")[:most]
    kept = kept[strengths[kept] >= min(_NOISE * scale, strengths.max())]
    half = np.array(shape) // 2
    wavevectors = (np.stack(np.unravel_index(kept, shape), axis=-1) + half) % shape - half
    return FourierSeries.collect(wavevectors, coefficients[kept])
