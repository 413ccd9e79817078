"""Plots of the algebra and its operators."""

import math
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from qecd._util.arrays import Values
from qecd._util.validation import choice, require_dense_matrix, require_type, shown, whole_number
from qecd.algebra import Kernel
from qecd.algebra.kernel import weights_of
from qecd.embedding.idealized import Spectrum
from qecd.errors import InputError
from qecd.plot import style
from qecd.plot.curves import Curve, kernel_in_words
from qecd.registers.factor import kronecker
from qecd.registers.labels import Indices
from qecd.registers.tensors import Operator, State, TensorSum

_PARTS: dict[str, Callable[[Values], Values]] = {"real": np.real, "imag": np.imag, "abs": np.abs}
_PART_NAMES = {"real": "real part", "imag": "imaginary part", "abs": "size"}


def kernel(kernel: Kernel, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the kernel along one angle, relative to its peak. It is too sharp for linear axes."""
    require_type("kernel", kernel, Kernel)
    ax, gaps = style.axes(ax), np.geomspace(1e-6, math.pi, 120)
    weights = weights_of(kernel)
    peak = np.exp(np.logaddexp(2 * weights.log_at_zero, weights.log_kappa))
    curve = Curve(ax, label, name=kernel_in_words(kernel), noun="kernel")
    curve.plot(gaps, np.array([weights.on_circle(gap) for gap in gaps]) / peak, curve.dashes)
    scale = "log" if ax.dataLim.ymin > 0 else "linear"  # a user's kernel may change sign
    ax.set(xscale="log", yscale=scale, xlabel="distance |x − y|", ylabel="k(x, y) / k(x, x)")
    curve.finish()
    return ax


def structure_constants(kernel: Kernel, *, bandwidth: int = 4, ax: Axes | None = None) -> Axes:
    """Draw the c_jl of Eq. (12), for indices up to a bandwidth, as in the paper's Fig. 4."""
    require_type("kernel", kernel, Kernel)
    bandwidth = whole_number("bandwidth", bandwidth, least=1)
    require_dense_matrix((2 * bandwidth + 1) ** kernel.dimension, remedy="a smaller bandwidth")
    j, log_weight = np.arange(-bandwidth, bandwidth + 1), weights_of(kernel).log
    logs = log_weight(j)[:, None] + log_weight(j) - log_weight(j[:, None] + j)
    ax, first = style.axes(ax, 4.6, 3.8), -bandwidth if kernel.dimension == 1 else None
    image = _image(ax, kronecker([np.exp(logs)] * kernel.dimension), first, ("j", "l"))
    image.set_cmap(style.SEQUENTIAL)
    style.colour_bar(ax, image, "structure constant")
    return ax


def matrix(
    value: State | Operator,
    *,
    part: Literal["real", "imag", "abs"] = "real",
    bandwidth: int = 8,
    ax: Axes | None = None,
) -> Axes:
    """Draw the matrix of an operator or a state.

    Args:
        value: The operator or the state, on any quantum level.
        part: Which part of each entry to show.
        bandwidth: On the RKHS, the largest index to show.
        ax: Where to draw.
    """
    if not isinstance(value, TensorSum):
        raise InputError(f"value must be a State or an Operator, got {shown(value)}.")
    choice("part", part, list(_PARTS))
    first = None
    if None in value.shape:
        bandwidth = whole_number("bandwidth", bandwidth, least=1)
        window = Indices(2 * bandwidth + 1, range(-bandwidth, bandwidth + 1))
        first = -bandwidth if len(value.shape) == 1 else None
        value = value.map_registers(lambda _, factor: factor.restrict(window))
    ax = style.axes(ax, 4.6, 3.8)
    image = signed_image(ax, _PARTS[part](value.to_matrix()), first)
    if part == "abs":
        image.set(cmap=style.SEQUENTIAL, clim=(0, None))
    style.colour_bar(ax, image, _PART_NAMES[part])
    return ax


def signed_image(ax: Axes, entries: Values, first_index: int | None) -> AxesImage:
    """Draw a real matrix with white for 0. Its rows are indices from a first one, or positions."""
    image = _image(ax, entries, first_index, ("j", "k"))
    limit = float(np.abs(entries).max()) or 1.0
    image.set(cmap=style.DIVERGING, clim=(-limit, limit))
    return image


def _image(ax: Axes, entries: Values, first: int | None, names: tuple[str, str]) -> AxesImage:
    low, high = (first or 0) - 0.5, (first or 0) + len(entries) - 0.5
    labels = ("row", "column") if first is None else tuple(f"index {name}" for name in names)
    ax.set(ylabel=labels[0], xlabel=labels[1])
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True))
    return ax.imshow(entries, extent=(low, high, high, low), interpolation="antialiased")


def spectrum(spectrum: Spectrum, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the eigenvalues of S_n in rising order."""
    require_type("spectrum", spectrum, Spectrum)
    ax, size = style.axes(ax), 6 if len(spectrum.eigenvalues) <= 32 else 2.5
    curve = Curve(ax, label, facts=_facts(spectrum), noun="spectrum")
    curve.plot(spectrum.eigenvalues, curve.marker, markersize=size)
    curve.finish(legend_if_alone=False)
    ax.set(xlabel="number k", ylabel="eigenvalue")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def eigenfunctions(
    spectrum: Spectrum,
    *,
    which: Sequence[int] | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the size of some eigenfunctions on the circle, or of one on the 2-torus.

    Args:
        spectrum: What ``model.spectrum`` gave.
        which: Their positions in it. By default three across the spectrum, or the last.
        label: A name for the spectrum, to go before each eigenvalue or on the colour bar.
        ax: Where to draw.
    """
    require_type("spectrum", spectrum, Spectrum)
    count, dimension = len(spectrum.eigenvalues), spectrum.eigenfunctions[0].dimension
    if which is None:
        which = sorted({count // 8, 5 * count // 8, count - 1}) if dimension == 1 else [count - 1]
    which = [whole_number("which", k, least=-count, most=count - 1) for k in np.ravel(which)]
    if dimension > 2 or (dimension == 2 and len(which) != 1):
        raise InputError("This draws eigenfunctions on the circle, or one on the 2-torus.")
    ax, angles = style.axes(ax), np.linspace(0, math.tau, 1025 if dimension == 1 else 129)
    style.angle_ticks(ax.xaxis)
    if dimension == 2:
        sizes = np.abs(spectrum.eigenfunctions[which[0]](angles, angles[:, None]))
        mesh = ax.pcolormesh(angles, angles, sizes, cmap=style.SEQUENTIAL)
        style.colour_bar(ax, mesh, f"{label}: |u|" if label else "|u|")
        style.angle_ticks(ax.yaxis)
        ax.set(xlabel="angle θ1", ylabel="angle θ2")
        return ax
    for k in which:
        name = f"s = {spectrum.eigenvalues[k]:.2f} (k = {k % count})"  # an eigenvalue may repeat
        own = f"{label}: {name}" if label else None
        curve = Curve(ax, own, name=name, facts=_facts(spectrum), noun="spectrum")
        curve.plot(angles, np.abs(spectrum.eigenfunctions[k](angles)), curve.dashes)
        curve.finish()
    ax.set(xlabel="angle θ", ylabel="|u(θ)|")
    return ax


def _facts(spectrum: Spectrum) -> dict[str, str]:
    return {"qubits": f"n = {len(spectrum.eigenvalues).bit_length() - 1}"}
