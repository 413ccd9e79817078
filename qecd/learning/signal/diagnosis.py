"""Tell the user what is wrong with a record, in its own names and units."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from qecd._util.arrays import Booleans, Floats
from qecd._util.validation import listed
from qecd.data.series import Series, names_of, places_of
from qecd.data.units import moment
from qecd.learning.signal import faults
from qecd.learning.signal.doubts import POOR
from qecd.learning.signal.field import FieldFit
from qecd.learning.signal.record import Record, Scaling
from qecd.learning.signal.settings import SETTINGS


class Complaint(NamedTuple):
    """A warning, and the few words for it that the fit keeps, if it spoils the forecasts."""

    message: str
    fault: str = ""


def complaints(
    data: Series, scaling: Scaling, field: FieldFit, outliers: Booleans
) -> Iterator[Complaint]:
    """Give the warnings about a fit, the gravest first."""
    names = [names_of(data)[column] for column in scaling.varying]
    if poor := _poor_forecast(field, names):
        yield poor
    named: set[str] = set()
    for column, suspects in _suspects(scaling.record, field).items():
        alone = scaling.record.column(column)
        summers = _summers(data, scaling.to_times(alone.times))
        lines = attrs.evolve(field.lines, record=alone)
        error = math.sqrt(field.squares[column])
        for fault in faults.faults_of(lines, error, summers, suspects):
            if fault.kind not in named:
                named.add(fault.kind)
                subject = repr(names[column]) if data.values.ndim == 2 else "The record"
                yield _described(fault, subject, data, scaling, column)
    if outliers.any():
        columns = [repr(names_of(data)[c]) for c in np.flatnonzero(outliers.any(axis=0))]
        where = f", in {listed(columns, 5)}" if data.values.ndim == 2 else ""
        rows = np.flatnonzero(outliers.any(axis=1))
        times = listed([moment(data.origin, t) for t in data.times[rows[:4]]], 3)
        yield Complaint(
            f"{outliers.sum():,} outlier(s) lie far from the fit, and were left out of it{where}: "
            f"{places_of(data, rows)}, at {times}. Check those values; no forecast has the like."
        )


def _suspects(record: Record, field: FieldFit) -> dict[int, int]:
    """Return the columns to look at, and how many lines in each.

    Noisy columns may fill the worst places, so add those whose level and power change the most.
    """
    worst = dict(zip(np.argsort(-field.errors).tolist(), SETTINGS.suspects, strict=False))
    changes = record.filled, record.without_gaps(record.filled**2 - 1)
    changing = [int(np.abs(record.times @ change).argmax()) for change in changes]
    return worst | {column: 1 for column in changing if column not in worst}


def _poor_forecast(field: FieldFit, names: Sequence[str]) -> Complaint | None:
    strongest = field.lines.frequencies[np.abs(field.amplitudes).argmax(axis=0)]
    is_slow = np.abs(strongest) < SETTINGS.slow * field.lines.record.resolution
    limits = np.where(is_slow, SETTINGS.poor_if_slow, SETTINGS.poor)
    poor = [k for k in np.argsort(-field.errors) if field.errors[k] > limits[k]]
    if not poor and field.error <= limits.max():
        return None
    if len(poor) in (0, len(names)):
        return Complaint(
            "The record is not quasiperiodic, or too noisy or short. Its validation error is "
            f"{field.error:.2f}, where 1 is no better than a constant: that is the error in "
            f"forecasting the last {SETTINGS.held_out:.0%} from the rest, or the fit's on its own "
            "rows. Do not rely on this fit's forecast.",
            POOR,
        )
    errors = listed([f"{names[k]!r} ({field.errors[k]:.2f})" for k in poor], 8)
    return Complaint(
        f"{len(poor):,} of the columns are not quasiperiodic, or too noisy or short. Their "
        f"validation errors, where 1 is no better than a constant, are: {errors}. Do not rely on "
        "their forecasts.",
        f"columns with {POOR}",
    )


def _described(
    fault: faults.Fault, subject: str, data: Series, scaling: Scaling, column: int
) -> Complaint:
    unit, length = data.time_unit, scaling.length
    if fault.kind == faults.TREND:
        return Complaint(
            f"{subject} has a trend, of {fault.size * scaling.scales[column] / length:.3g} per "
            f"{unit}, which the forecast leaves out. Subtract it before the fit, and add it back "
            "to the forecast.",
            "a trend",
        )
    if fault.kind == faults.CLOCK:
        return Complaint(
            f"{subject} shows a change of clock, such as to summer time: its phase jumps near "
            f"{moment(data.origin, scaling.to_times(fault.time))}. Give times in UTC or with their "
            "offsets, or fit only the rows after that.",
            "a change of clock",
        )
    line = (
        f"{subject} has a line, of period {math.tau * length / abs(fault.frequency):.4g} ({unit}),"
    )
    if fault.kind == faults.DECAY:
        verb, words = ("decays", "a decay") if fault.size > 0 else ("grows", "a growing line")
        return Complaint(
            f"{line} that {verb} by a factor e in {length / abs(fault.size):.3g}. The forecast "
            "keeps its amplitude constant. Fit only a steady part, or divide the envelope out.",
            words,
        )
    return Complaint(
        f"{line} whose frequency drifts, by {100 * fault.size:+.2g}% over the record. The "
        "forecast will lose its phase. Fit only the latest rows, and forecast a short way.",
        "a drifting frequency",
    )


def _summers(data: Series, times: Floats) -> list[Booleans]:
    """Return the rows in each kind of summer time, if the dates could be on such a clock."""
    if data.origin is None or data.origin.tzinfo is not None:
        return []
    from qecd.data import zones

    return zones.summers(data.origin, times)
