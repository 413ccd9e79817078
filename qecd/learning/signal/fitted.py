"""A record as a signal on a torus, and the file that holds it."""

from __future__ import annotations

import datetime
import json
import math
import os
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Complexes, Floats, Labels
from qecd._util.files import as_path, read_json, reading, replacing, require
from qecd._util.tables import format_table
from qecd._util.validation import real_number, real_vector, whole_number
from qecd.algebra.observable import Observable, as_wavevector
from qecd.data.series import printable
from qecd.data.times import on_clock
from qecd.data.units import Zone
from qecd.levels import TorusRotation
from qecd.limits import MAX_FIT_FILE_BYTES
from qecd.registers.angles import rotate

FORMAT, VERSION = "qecd fit", 1

_LINES_SHOWN = 8
_LEAST_GAIN = 1e-3  # well above the debiased readout's floor


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Fit:
    """A record as an observable on a rotating torus. It prints as a summary.

    Attributes:
        system: The rotation, in radians per ``time_unit``.
        name: The name of the value.
        time_unit: The unit of time.
        origin: The date at t = 0, if the record had dates.
        span: The first and the last time of the record.
        rows: How many rows were fitted.
        validation_error: The RMS error with which the first three quarters forecast the last, over
            that part's standard deviation. At 1 or more, a constant does as well.
    """

    system: TorusRotation
    name: str
    time_unit: str
    origin: datetime.datetime | None
    span: tuple[float, float]
    rows: int
    validation_error: float
    _epoch: float  # the time at which all angles are 0
    _mean: float
    _indices: Labels
    _amplitudes: Complexes
    _zone: Zone = attrs.Factory(Zone)

    @property
    def initial_state(self) -> Floats:
        """The angles at t = 0."""
        return rotate([0] * self.system.dimension, self.system.frequencies, -self._epoch)

    @property
    def observable(self) -> Observable:
        """The signal, as a function on the torus."""
        modes: dict[tuple[int, ...], complex] = {(0,) * self.system.dimension: self._mean}
        for index, amplitude in zip(self._indices, self._amplitudes.tolist(), strict=True):
            for sign, half in ((1, amplitude / 2), (-1, amplitude.conjugate() / 2)):
                key = tuple((sign * index).tolist())
                modes[key] = modes.get(key, 0) + half
        return Observable.from_modes(modes, name=self.name)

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
        return _period(self._indices[np.abs(self._amplitudes).argmax()] @ self.system.frequencies)

    def predict(self, times: ArrayLike) -> Floats:
        """Return the signal at these times: numbers, or dates if the record had dates."""
        offsets = self.to_times(times) - self._epoch
        return self.observable.at(np.multiply.outer(offsets, self.system.frequencies))[()]

    def to_times(self, dates: Any) -> Floats:
        """Return dates as the numbers that ``model.run`` takes. Numbers stay as they are."""
        return on_clock(dates, self.time_unit, self.origin, self._zone)

    def __repr__(self) -> str:
        unit, frequencies = self.time_unit, np.array(self.system.frequencies)
        basis = [
            (f"theta{k}", f"{rate:.10g}", f"{rate / math.tau:.10g}", f"{_period(rate):.10g}")
            for k, rate in enumerate(frequencies, start=1)
        ]
        lines = [
            (
                str(tuple(self._indices[k].tolist())).replace(",)", ")"),
                f"{self._indices[k] @ frequencies / math.tau:.7g}",
                f"{_period(self._indices[k] @ frequencies):.7g}",
                f"{abs(self._amplitudes[k]):.4g}",
            )
            for k in np.argsort(-np.abs(self._amplitudes))[:_LINES_SHOWN]
        ]
        cycles, period = f"cycles per {unit}", f"period ({unit})"
        return "\n\n".join(
            [
                f"Fit of {self.name}: {len(self._indices)} line(s) on a {len(basis)}-torus, round "
                f"the mean {self._mean:.6g}, from {self.rows:,} rows",
                format_table(("angle", f"radians per {unit}", cycles, period), basis, left=1),
                format_table(("strongest lines", cycles, period, "amplitude"), lines, left=1),
                f"Validation error: {self.validation_error:.3g} (0 is perfect; 1 is no better than "
                f"a constant)\nQubits needed: {','.join(map(str, self.n_qubits))}",
            ]
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the content of the fit file, as JSON data."""
        return {
            "format": FORMAT,
            "version": VERSION,
            "name": self.name,
            "rows": self.rows,
            "time_unit": self.time_unit,
            "origin": self.origin and self.origin.isoformat(),
            "span": list(self.span),
            "frequencies": list(self.system.frequencies),
            "periods": list(map(_period, self.system.frequencies)),
            "qubits": list(self.n_qubits),
            "validation_error": self.validation_error,
            "epoch": self._epoch,
            "mean": self._mean,
            "lines": [
                {"index": index, "cos": amplitude.real, "sin": -amplitude.imag}
                for index, amplitude in zip(
                    self._indices.tolist(), self._amplitudes.tolist(), strict=True
                )
            ],
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a JSON file, whole or not at all."""
        with replacing(as_path("path", path)) as file:
            file.write(json.dumps(self.to_dict(), indent=1).encode() + b"\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a fit that :meth:`save` or ``qecd fit --out`` wrote."""
        file = as_path("path", path)
        fields = read_json(file, FORMAT, VERSION, MAX_FIT_FILE_BYTES)
        with reading(file, "Use another copy, or fit the record again."):
            system, lines = TorusRotation(fields["frequencies"]), fields["lines"]
            require(lines and all(system.frequencies), "it must have lines, and no frequency 0")
            cosines, sines = (real_vector(k, [line[k] for line in lines]) for k in ("cos", "sin"))
            first, last = real_vector("span", fields["span"], 2).tolist()
            origin = fields["origin"]
            for key in ("name", "time_unit"):
                require(isinstance(fields[key], str), f"{key} must be text")
            require(isinstance(origin, str | None), "origin must be a date as text, or null")
            return cls(
                system=system,
                name=printable(fields["name"]),
                time_unit=printable(fields["time_unit"]),
                origin=None if origin is None else datetime.datetime.fromisoformat(origin),
                span=(first, last),
                rows=whole_number("rows", fields["rows"], least=1),
                validation_error=real_number("validation_error", fields["validation_error"]),
                epoch=real_number("epoch", fields["epoch"]),
                mean=real_number("mean", fields["mean"]),
                indices=np.array(
                    [as_wavevector(line["index"], system.dimension) for line in lines]
                ),
                amplitudes=cosines - 1j * sines,
            )


def _period(frequency: float) -> float:
    return math.tau / abs(frequency) if frequency else math.inf
