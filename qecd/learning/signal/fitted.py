"""A record as a signal on a torus."""

from __future__ import annotations

import datetime
import functools
import math
import os
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Complexes, Floats, Labels
from qecd._util.files import as_path
from qecd._util.messages import warn_user
from qecd._util.tables import format_table
from qecd.algebra.observable import Observable, from_series
from qecd.algebra.series import FourierSeries
from qecd.data.series import title_of
from qecd.data.times import on_clock
from qecd.data.units import Zone, moment
from qecd.errors import InputError, PoorFitWarning
from qecd.learning.signal import fit_file
from qecd.learning.signal.doubts import POOR, Doubts
from qecd.levels import TorusRotation
from qecd.levels.classical import read_formula
from qecd.registers.angles import rotate

_LINES_SHOWN = 8
_LEAST_GAIN = 1e-3  # well above the debiased readout's floor
_TIMES_AT_ONCE = 2**14


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Fit:
    """A record as observables on a rotating torus. It prints as a summary.

    Attributes:
        system: The rotation, in radians per ``time_unit``.
        time_unit: The unit of time.
        origin: The date at t = 0, if the record had dates.
        span: The first and the last time of the record.
        rows: How many rows the record had.
        validation_error: The RMS error with which the first three quarters forecast the last, over
            that part's standard deviation; or this fit's error on its own rows, if that is more.
            At 1 or more, a constant does as well. Each column counts alike.
    """

    system: TorusRotation
    time_unit: str
    origin: datetime.datetime | None
    span: tuple[float, float]
    rows: int
    validation_error: float
    _columns: tuple[str, ...]
    _epoch: float  # the time at which all angles are 0
    _means: Floats
    _indices: Labels
    _amplitudes: Complexes  # (lines, columns)
    _zone: Zone
    _doubts: Doubts

    @property
    def name(self) -> str:
        """The name of the value, or the first few names."""
        return title_of(self._columns)

    @property
    def initial_state(self) -> Floats:
        """The angles at t = 0."""
        return rotate([0] * self.system.dimension, self.system.frequencies, -self._epoch)

    @property
    def observable(self) -> Observable:
        """The signal, as a function on the torus, if there is one column."""
        if len(self._columns) > 1:
            raise InputError(
                f"The fit has {len(self._columns):,} columns. Choose one by its name, as in "
                f"fit.observables[{self._columns[0]!r}]."
            )
        return self.observables[self._columns[0]]

    @functools.cached_property
    def observables(self) -> dict[str, Observable]:
        """Each column's signal, by name. One run of the circuits serves them all."""
        wavevectors = np.vstack([0 * self._indices[0], self._indices, -self._indices])
        modes = np.vstack([self._means, self._amplitudes / 2, self._amplitudes.conj() / 2])
        return {
            name: from_series(FourierSeries.collect(wavevectors, coefficients), name)
            for name, coefficients in zip(self._columns, modes.T, strict=True)
        }

    @property
    def n_qubits(self) -> tuple[int, ...]:
        """The smallest registers on which the debiased readout resolves every line."""
        sizes = np.abs(self._indices)
        widths = np.array([int(k).bit_length() + 1 for k in sizes.max(axis=0)])
        while (gains := 1 - sizes / 2.0 ** (widths - 1)).prod(axis=1).min() < _LEAST_GAIN:
            widths[gains[gains.prod(axis=1).argmin()].argmin()] += 1
        return tuple(widths.tolist())

    @property
    def main_period(self) -> float:
        """The period of the strongest line."""
        return _period(self._indices[self._shares.argmax()] @ self.system.frequencies)

    def predict(self, times: ArrayLike) -> Floats:
        """Return the signal at these times: numbers, durations, or dates if the record had dates.

        Several columns lie along a last axis.

        Warns:
            PoorFitWarning: For times that the fit cannot vouch for, with the cause.
        """
        numbers = self.to_times(times)
        warn_of_doubts(self, numbers)
        signal = signal_at(self, numbers.ravel()).reshape(*numbers.shape, len(self._columns))
        return signal if len(self._columns) > 1 else signal[..., 0][()]

    def to_times(self, dates: Any) -> Floats:
        """Return dates or durations as the numbers that ``model.run`` takes. Numbers stay so."""
        return on_clock(dates, self.time_unit, self.origin, self._zone)

    @property
    def _shares(self) -> Floats:
        """Each line's share of the signal's variance, with every column that varies alike."""
        sizes = np.abs(self._amplitudes[:, self._amplitudes.any(axis=0)])
        powers = (sizes / sizes.max(axis=0)) ** 2
        return np.asarray((powers / powers.sum(axis=0)).sum(axis=1) / max(sizes.shape[1], 1))

    def __repr__(self) -> str:
        unit, frequencies, is_one = self.time_unit, self.system.frequencies, len(self._columns) == 1
        basis = [
            (f"theta{k}", f"{rate:.10g}", f"{rate / math.tau:.10g}", f"{_period(rate):.10g}")
            for k, rate in enumerate(frequencies, start=1)
        ]
        lines = [
            (
                str(tuple(self._indices[k].tolist())).replace(",)", ")"),
                f"{self._indices[k] @ frequencies / math.tau:.7g}",
                f"{_period(self._indices[k] @ frequencies):.7g}",
                f"{abs(self._amplitudes[k, 0]):.4g}" if is_one else f"{self._shares[k]:.1%}",
            )
            for k in np.argsort(-self._shares)[:_LINES_SHOWN]
        ]
        cycles, period = f"cycles per {unit}", f"period ({unit})"
        detail = (
            f"round the mean {self._means[0]:.6g}"
            if is_one
            else f"in {len(self._columns):,} columns"
        )
        size = "amplitude" if is_one else "share"
        faults = (
            f"\nThe record has {' and '.join(self._doubts.faults)}." if self._doubts.faults else ""
        )
        return "\n\n".join(
            [
                f"Fit of {self.name}: {len(self._indices)} line(s) on a {len(basis)}-torus, "
                f"{detail}, from {self.rows:,} rows",
                format_table(("angle", f"radians per {unit}", cycles, period), basis, left=1),
                format_table(("strongest lines", cycles, period, size), lines, left=1),
                f"Validation error: {self.validation_error:.3g} (0 is perfect; 1 is no better than "
                f"a constant){faults}\nQubits needed: {','.join(map(str, self.n_qubits))}",
            ]
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the content of the fit file, as JSON data."""
        return fit_file.FIT_FORMAT.enveloped(self._content())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a JSON file, whole or not at all."""
        fit_file.FIT_FORMAT.write(as_path("path", path), self._content())

    def _content(self) -> dict[str, Any]:
        fields = {field.name.lstrip("_"): getattr(self, field.name) for field in attrs.fields(Fit)}
        return fit_file.encode(fields, self.n_qubits)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a fit that :meth:`save` or ``qecd fit --out`` wrote.

        Warns:
            PoorFitWarning: If the fit warned of a fault when it was made.
        """
        loaded = cls(**fit_file.read(as_path("path", path)))
        if faults := loaded._doubts.faults:
            warn_user(
                f"The record of this fit has {' and '.join(faults)}. Do not rely on its forecast.",
                PoorFitWarning,
            )
        return loaded


def signal_at(fit: Fit, times: Floats) -> Floats:
    """Return a row of all the columns for each of a flat list of times, and warn of nothing."""
    signal = np.empty((len(times), len(fit._columns)))
    for first in range(0, len(times), _TIMES_AT_ONCE):
        rows = slice(first, first + _TIMES_AT_ONCE)
        phases = np.outer(times[rows] - fit._epoch, fit.system.frequencies) @ fit._indices.T
        signal[rows] = fit._means + (np.exp(1j * phases) @ fit._amplitudes).real
    return signal


def observable_of(fit: Fit, text: str) -> Observable:
    """Return a column by its name, or a formula in the columns and the angles."""
    return fit.observables.get(text.strip()) or read_formula(fit.system, text, fit.observables)


def least_step(fit: Fit) -> float:
    """Return the record's step if the fit is known only at whole steps, and else 0."""
    return max((arc.period for arc in fit._doubts.unseen if arc.length == arc.period), default=0)


def finds_no_torus(fit: Fit) -> bool:
    """Tell whether the fit, or any of its columns, failed to forecast the held-out rows."""
    return any(POOR in fault for fault in fit._doubts.faults)


def warn_of_doubts(fit: Fit, times: ArrayLike) -> None:
    """Warn of those times that a fit cannot vouch for."""
    flat, span = np.ravel(times), fit.span[1] - fit.span[0]
    for is_doubted, cause in fit._doubts.about(flat - fit._epoch, span, fit.time_unit):
        if is_doubted.any():
            warn_user(
                f"The fit cannot vouch for {is_doubted.sum():,} of {len(flat):,} time(s), such as "
                f"{moment(fit.origin, flat[is_doubted][0])}. {cause}",
                PoorFitWarning,
            )


def _period(frequency: float) -> float:
    return math.tau / abs(frequency) if frequency else math.inf
