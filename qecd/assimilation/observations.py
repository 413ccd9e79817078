"""What was observed, and when; and how well each observation was forecast."""

import functools
import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
from scipy import linalg

from qecd._util.arrays import Booleans, Floats
from qecd._util.coordinates import PHASE
from qecd._util.validation import as_times, real_number, shown
from qecd.algebra.observable import Observable
from qecd.data.clock import Clock, as_texts
from qecd.data.series import Series, cells_of, names_of
from qecd.data.times import holds_dates, with_gaps
from qecd.data.units import is_name_of_time
from qecd.errors import InputError, TooLargeError
from qecd.levels.classical import ClassicalSystem, TorusRotation
from qecd.limits import MAX_TIMES
from qecd.registers.angles import wrapped
from qecd.systems.attractor import Attractor, trajectory_of

_FAR = 1e100  # standard deviations; the square of more would overflow
_LINE = 4096


@attrs.frozen(eq=False)
class Sensor:
    """One thing that is observed.

    Attributes:
        key: What the user calls it.
        observable: It, as a function of the system's angles.
        noise: The standard deviation of its error.
        is_angle: Whether values that differ by whole turns are the same.
        is_exact: Whether it is a force's phase, which the dates tell. Its noise is half a row.
    """

    key: Hashable
    observable: Observable
    noise: float
    is_angle: bool
    is_exact: bool = False

    def gaps(self, first: Any, second: Any) -> Floats:
        """Return the first values less the second."""
        gaps = np.subtract(first, second)
        return wrapped(gaps) if self.is_angle else np.asarray(gaps)

    def at(self, angles: Floats) -> Floats:
        """Return its values at angles of shape (..., d)."""
        return values_of(self.observable, angles)


def values_of(f: Observable, angles: Floats) -> Floats:
    """Return a real f at angles of shape (..., d), even if it is a constant."""
    return np.broadcast_to(f.at(angles), angles.shape[:-1]).real


def size_of(values: Floats) -> float:
    """Return the RMS, in whatever units, since no square is formed."""
    return float(linalg.norm(values)) / math.sqrt(len(values))


def log_fit(misses: Floats, noise: float) -> Floats:
    """Return the log of a normal density, but for its constant factor."""
    with np.errstate(over="ignore"):
        return np.asarray(-(np.clip(misses / noise, -_FAR, _FAR) ** 2) / 2)


@attrs.frozen(eq=False)
class Observations:
    """All the observations so far.

    Attributes:
        system: What is observed.
        noise: As the user gave it.
        clock: What turns dates into times, if the user gave dates.
        times: As numbers.
        sensors: What each column holds.
        values: Of shape (times, sensors), with NaN where there is none.
    """

    system: ClassicalSystem
    noise: Any
    clock: Clock | None
    times: Floats = attrs.Factory(lambda: np.zeros(0))
    sensors: tuple[Sensor, ...] = ()
    values: Floats = attrs.Factory(lambda: np.zeros((0, 0)))

    @functools.cached_property
    def is_seen(self) -> Booleans:
        """Where there is a value."""
        return ~np.isnan(self.values)

    def moment(self, row: int) -> str:
        """Show the time of a row, as it was given."""
        time = self.times[[row]]
        return as_texts(self.clock.dates(time))[0] if self.clock else f"t = {time[0]:.10g}"

    def seen_at(self, row: int) -> list[tuple[int, Sensor, float]]:
        """Return the column, the sensor and the value of all that was observed at one time."""
        columns = np.flatnonzero(self.is_seen[row]).tolist()
        return [(k, self.sensors[k], float(self.values[row, k])) for k in columns]

    def followed_by(self, when: Any, given: Any) -> Self:
        """Add a user's observations. Dates tell the phase of a force too."""
        if holds_dates(when) != (self.clock is not None):
            kind = "dates" if self.clock else "numbers"
            raise InputError(f"The earlier times were {kind}, so these must be {kind} too.")
        times = as_times(self.clock.leads(when) if self.clock else when)
        all_times = np.concatenate([self.times, times])
        if (steps := np.diff(all_times)).min(initial=0) < 0:
            row, both = int(steps.argmin()), attrs.evolve(self, times=all_times)
            remedy = "Leave out those that it has" if row < len(self.times) else "Sort them"
            raise InputError(
                f"times must be in order, also after those of an earlier analysis, but "
                f"{both.moment(row + 1)} follows {both.moment(row)}. {remedy}."
            )
        if len(all_times) > MAX_TIMES:
            raise TooLargeError(
                f"An analysis holds at most {MAX_TIMES:,} times. Begin another, with fewer."
            )
        columns = _columns(given, len(times), self.system)
        if self.clock and self.clock.period:
            columns.setdefault(PHASE, self.clock.phases(np.ravel(self.clock.days(when))))
        sensors = {sensor.key: sensor for sensor in self.sensors}
        sensors |= {key: self._sensor(key) for key in columns if key not in sensors}
        new = np.transpose([columns.get(key, np.full(len(times), np.nan)) for key in sensors])
        more = (0, 0), (0, len(sensors) - len(self.sensors))
        values = np.vstack([np.pad(self.values, more, constant_values=np.nan), new])
        return attrs.evolve(self, times=all_times, sensors=tuple(sensors.values()), values=values)

    def _sensor(self, key: Any) -> Sensor:
        f = read_observable(self.system, key)
        if not f.is_real:
            raise InputError(f"{f.name} is complex. Observe re(...) and im(...) of it apart.")
        if key == PHASE and self.clock and self.clock.period:
            step = wrapped(np.diff(self.clock.phases(np.array([0, self.clock.step]))))
            return Sensor(key, f, abs(step.item()) / 2, is_angle=True, is_exact=True)
        noise = self.noise
        if isinstance(noise, Mapping) and (noise := noise.get(key, noise.get(f.name))) is None:
            raise InputError(
                f"noise has no entry for {shown(f.name)}. Give assimilate one for all that is "
                "observed, also in later updates; or give it a single number."
            )
        if np.ndim(noise):
            raise InputError(
                f"noise must be one number, or a dict with the keys of observations, got "
                f"{shown(noise)}."
            )
        if not (size := real_number("noise", noise)) > 0:
            raise InputError(
                f"noise is a standard deviation, and must be above 0, got {size:g} for "
                f"{shown(f.name)}. For exact values, give the size of their last digit."
            )
        return Sensor(key, f, size, is_angle(self.system, f))


class Innovations(NamedTuple):
    """How each observation compares with its forecast from those before it.

    Attributes:
        misses: The observation less the forecast's mean, by time and sensor.
        spreads: The forecast's standard deviation, with the noise.
        log_fits: For each time, the log of the forecast's mean of exp(-χ²/2).
        log_evidences: The same, if the filter may also have lost track.
        strays: Whether the state has moved further than its earlier spread allowed.
    """

    misses: Floats
    spreads: Floats
    log_fits: Floats
    log_evidences: Floats
    strays: Booleans

    @classmethod
    def blank(cls, times: int, sensors: int) -> "Innovations":
        """Return arrays to fill in."""
        misses, spreads = np.full((2, times, sensors), np.nan)
        return cls(misses, spreads, np.zeros(times), np.zeros(times), np.zeros(times, dtype=bool))

    def grown(self, times: int, sensors: int) -> "Innovations":
        """Return a copy with room for more."""
        larger = self.blank(times, sensors)
        for new, old in zip(larger, self, strict=True):
            new[tuple(map(slice, old.shape))] = old
        return larger

    def note(self, rows: Any, column: int, weights: Floats, misses: Floats, noise: float) -> None:
        """Record a weighted ensemble's misses, whose members lie along the last axis."""
        scaled = np.clip(misses / noise, -_FAR, _FAR)
        offsets = scaled - scaled[..., :1]  # an outlier's own size must not round into the spread
        variance = np.vecdot(weights, (offsets - np.vecdot(weights, offsets)[..., None]) ** 2)
        self.misses[rows, column] = noise * np.vecdot(weights, scaled)
        self.spreads[rows, column] = noise * np.sqrt(1 + variance)


def read_observable(system: ClassicalSystem, f: Any) -> Observable:
    """Return what ``as_observable`` does, with a hint for those who name the column of a fit."""
    try:
        return system.as_observable(f)
    except InputError as error:
        if type(system) is not TorusRotation:
            raise
        raise InputError(f"{error} For the column of a fit, give fit.observables[name].") from None


def is_angle(system: ClassicalSystem, f: Observable) -> bool:
    """Tell whether f is a coordinate that is an angle. On a torus it then jumps by whole turns."""
    if isinstance(system, Attractor):
        return f.name in [system.coordinates[k] for k in trajectory_of(system).circles.places]
    if f.name not in (*system.coordinates, "theta"):
        return False
    lines = 1 + np.linspace(0, math.tau, _LINE)[:, None, None] * np.eye(system.dimension)
    steps = np.diff(values_of(f, lines), axis=0)
    return bool(np.abs(steps).max() > 6 and np.abs(wrapped(steps)).max() < 0.25)


def _columns(given: Any, count: int, system: ClassicalSystem) -> dict[Hashable, Floats]:
    """Return each column of a mapping or a table, but for one that only repeats the times."""
    if isinstance(given, Series):
        given = dict(zip(names_of(given), cells_of(given).T, strict=True))
    elif getattr(given, "ndim", 0) == 1 and getattr(given, "name", None) is not None:
        given = {given.name: given}
    if not hasattr(given, "keys") or getattr(given, "ndim", 2) != 2:
        raise InputError(
            "observations must map what was observed to its values, as in "
            f"{{{system.coordinates[0]!r}: values}}, or be a DataFrame, got {shown(given)}."
        )
    columns = {}
    for key in given.keys():  # noqa: SIM118
        is_own = not isinstance(key, str) or key in system.coordinates
        if not is_own and (is_name_of_time(key) or holds_dates(given[key])):
            continue
        name = f"The values of {shown(getattr(key, 'name', key))}"
        if (values := np.atleast_1d(with_gaps(name, given[key]))).shape != (count,):
            raise InputError(
                f"{name} have the shape {values.shape}, but there are {count:,} time(s). Give one "
                "for each, with NaN where there is none."
            )
        if np.isinf(values).any():
            raise InputError(f"{name} must be finite. Mark a missing one with NaN.")
        columns[key] = values
    if not columns:
        raise InputError("observations has no column of values. Give at least one.")
    return columns
