"""Warn of observations that cannot come from this system at this noise, and say why."""

import math

import attrs
import numpy as np
from scipy import special

from qecd._util.arrays import Booleans, Floats, Labels
from qecd._util.messages import warn_user
from qecd._util.validation import listed, shown
from qecd.assimilation.filters import Filter
from qecd.assimilation.observations import Innovations, Observations, Sensor, size_of
from qecd.errors import PoorFitWarning, ResolutionWarning
from qecd.levels.conjugacy import states_at
from qecd.systems import Attractor

_FALSE_ALARM = 1e-9  # for each time
_WINDOWS = (8, 32, 128, 512)
_MOST_SQUARE, _LEAST_EXCESS = 9, 1.5  # of a miss over its spread; and of their mean in a window
_CLEAR = 4  # standard deviations by which a forecast must miss, for the track to be lost
_DECISIVE = 25  # a difference of log likelihoods
_GROSS = 10  # times the usual miss
_RARE = 0.005  # a share of the times
_BRIEF = 100  # observations
_STATES = 4096
_DRIFT = (
    "The system's frequencies may be a little off, or the errors may not be independent. Use a "
    "shorter stretch of observations, or fewer of them."
)
_OFF_THE_RECORD = "Or the system has jumped, or gone where its record never did."


def warn_of_blur(filter_: Filter, sensors: tuple[Sensor, ...]) -> None:
    """Say where the noise is far less than the filter's states can resolve."""
    coarse = [c for c in sensors if not c.is_exact and c.noise < filter_.blur(c) / 2]
    if coarse:
        facts = [f"{shown(c.observable.name)} to {filter_.blur(c):.2g}" for c in coarse]
        warn_user(
            f"noise is less than this model resolves, which is about {listed(facts, 5)}. The "
            "filter allows for that instead. The spread is then the model's own, and may be off by "
            "a factor of 2. A longer or cleaner record resolves more, and the loop more than a "
            "kernel basis.",
            ResolutionWarning,
        )


@attrs.frozen(eq=False)
class Misfit:
    """The observations beside their forecasts.

    Attributes:
        observations: All of them.
        record: Their innovations.
        noises: What the filter assumed for each sensor.
    """

    observations: Observations
    record: Innovations
    noises: Floats

    def warn(self, first: int) -> None:
        """Give one warning, if any row from ``first`` on is at fault. Earlier ones add evidence."""
        rows = np.arange(max(0, first - _WINDOWS[-1]), len(self.observations.times))
        scores = np.abs(self.record.misses[rows] / self.record.spreads[rows])
        is_lone, is_new = self._surprises(rows, scores), rows >= first
        worst = np.nan_to_num(scores, nan=-1).argmax(axis=1)
        squares = np.minimum(scores, math.sqrt(_MOST_SQUARE)) ** 2
        squares[is_lone, worst[is_lone]] = _MOST_SQUARE
        lasting = {k: rows[_lasting(column, is_new)] for k, column in enumerate(squares.T)}
        if not any(map(len, lasting.values())) and self._is_worse_than_noise(rows[~is_lone]):
            lasting = {k: rows[seen] for k, seen in enumerate(self.observations.is_seen[rows].T)}
        faults = [self._lasting_fault(k, at) for k, at in lasting.items() if len(at)]
        largest = np.nan_to_num(scores).max(axis=1)
        if faults and not isinstance(self.observations.system, Attractor):
            # On a torus, one gross outlier makes all the later forecasts miss.
            gross = is_lone & (largest > _GROSS * np.quantile(largest[is_lone.argmax() :], 0.9))
            faults, is_lone = ([], gross) if (gross & is_new).any() else (faults, is_lone)
        if faults:
            message = min(faults)[1]
        elif (is_lone := is_lone & is_new).any():
            message = self._lone_fault(rows[is_lone], worst[is_lone][0])
        elif len(strays := rows[self.record.strays[rows] & is_new]):
            message = (
                f"From {self.observations.moment(strays[0])} on, the observations pull the state "
                f"further than its spread allowed, so the spread is too small. {_DRIFT}"
            )
        else:
            return
        warn_user(message, PoorFitWarning)

    def _surprises(self, rows: Labels, scores: Floats) -> Booleans:
        """Tell which times were all but impossible, given those before."""
        counts = self.observations.is_seen[rows].sum(axis=1)
        # A wide forecast gives a small fit to whatever is observed.
        allowed = 2 * np.nansum(np.log(self.record.spreads[rows] / self.noises), axis=1)
        allowed += special.chdtri(np.maximum(counts, 1), _FALSE_ALARM)
        is_unlikely = -2 * self.record.log_fits[rows] > allowed
        is_lost = is_unlikely & (scores > _CLEAR).any(axis=1)
        if is_lost.sum() <= max(2, _RARE * len(rows)):
            # Several values that agree on a new place are no outlier, and the filter has followed.
            is_lost &= (scores > _CLEAR / 2).sum(axis=1) == 1
        return np.asarray(
            is_lost | (is_unlikely & (-2 * self.record.log_evidences[rows] > allowed))
        )

    def _is_worse_than_noise(self, rows: Labels) -> bool:
        """Tell whether constants with noise explain the values far better than the system does.

        Values that are far too small each fit some state, so no single miss shows them up.
        """
        gain, is_seen = -self.record.log_evidences[rows].sum(), self.observations.is_seen[rows]
        for k in np.flatnonzero(is_seen.any(axis=0)).tolist():
            values = self.observations.values[rows[is_seen[:, k]], k]
            spread = _spread(values) / self.noises[k]
            gain -= len(values) * (math.log(max(spread, 1)) + min(spread, 1) ** 2 / 2)
        return bool(len(rows) >= _WINDOWS[1] and gain > max(_DECISIVE, is_seen.sum() / 2))

    def _lone_fault(self, rows: Labels, column: int) -> str:
        sensor, value = (
            self.observations.sensors[column],
            self.observations.values[rows[0], column],
        )
        score = abs(self.record.misses[rows[0], column] / self.record.spreads[rows[0], column])
        effect = "On a torus it misleads the analysis for good, so mark it with NaN."
        if isinstance(self.observations.system, Attractor):
            effect = f"{_OFF_THE_RECORD} The analysis may be off until it is on track again."
        others = (
            " Check the units and the column too." if len(rows) == len(self.record.strays) else ""
        )
        times = listed(list(map(self.observations.moment, rows[:6].tolist())), 5)
        return (
            f"The observations at {len(rows):,} time(s) cannot come from this system at this "
            f"noise: {times}. At the first, "
            f"{shown(sensor.observable.name)} is {value:.4g}, {score:.2g} standard deviations "
            f"from its forecast. It may be an outlier. {effect}{others}"
        )

    def _lasting_fault(self, column: int, rows: Labels) -> tuple[tuple[int, float], str]:
        """Return a rank, since one wrong column spoils the others too, and the words."""
        name = shown(self.observations.sensors[column].observable.name)
        first, last = map(self.observations.moment, rows[[0, -1]].tolist())
        rank, cause = self._cause(column, rows)
        return (rank, -size_of(self.record.misses[rows, column]) / self.noises[column]), (
            f"From {first} to {last}, {len(rows):,} observations of {name} cannot come from this "
            f"system at this noise. {cause} Do not trust the analysis there, or its spread."
        )

    def _cause(self, column: int, rows: Labels) -> tuple[int, str]:
        """Guess it from how the values compare with their forecasts and the system's range."""
        sensor, system = self.observations.sensors[column], self.observations.system
        values, misses = self.observations.values[rows, column], self.record.misses[rows, column]
        if len(rows) < min(_BRIEF, self.observations.is_seen[:, column].sum() / 4):
            cause = "The others can, so for a while the sensor may have failed or been noisier."
            return 3, f"{cause} {_OFF_THE_RECORD}" if isinstance(system, Attractor) else cause

        angles = np.random.default_rng(0).uniform(0, math.tau, (_STATES, system.dimension))
        own, columns = sensor.at(angles), states_at(system, angles).T
        reach = 6 * self.noises[column] + _spread(own)
        is_far = (values < own.min() - reach) | (values > own.max() + reach)
        if 0 < is_far.sum() <= len(rows) / 3 and _has_size_of(values[~is_far], own):
            return 0, (
                f"{is_far.sum():,} of them, the first being {values[is_far][0]:.4g} at "
                f"{self.observations.moment(rows[is_far][0])}, lie far outside the system's range. "
                "Most likely those are outliers, or a code for a missing value. Mark them with NaN."
            )

        miss, spread = size_of(misses), _spread(values) or 1.0
        forecasts = (values - misses - np.mean(values - misses)) / spread
        slope = forecasts @ (values / spread) / (forecasts @ forecasts or 1)
        noise = (
            f"Most likely its noise, {sensor.noise:.3g}, is too small: the forecasts miss it by "
            f"{miss:.2g}. Give more, or else check its units and its column."
        )
        if 0.8 < slope < 1.2 and abs(misses.mean()) < miss / 2:  # the values follow the forecasts
            return 2, _DRIFT if _persist(misses) and not isinstance(system, Attractor) else noise

        unlike = [_unlikeness(values, each) for each in columns]
        if min(unlike) < min(0.3, _unlikeness(values, own) / 2):
            other = shown(system.coordinates[int(np.argmin(unlike))])
            return 0, f"Most likely it is the wrong column: its values look like {other}."
        if not _has_size_of(values, own):
            return 0, (
                "Most likely it is in other units, has an offset, or is the wrong column: its "
                f"values are {values.mean():.3g} ± {spread:.3g}, and the system's "
                f"{own.mean():.3g} ± {_spread(own):.3g}."
            )
        if isinstance(system, Attractor) and not _persist(misses):  # the filter chases the noise
            return 2, noise
        return 1, (
            "Its values have the right size, but do not move as the system does. Check the unit of "
            "the times, the column and its sign, and whether noise is far too small."
        )


def _lasting(squares: Floats, is_new: Booleans) -> Labels:
    """Return the places in windows whose mean square is too large, if such a window is new."""
    seen, marks = np.flatnonzero(~np.isnan(squares)), np.zeros(len(squares) + 1, dtype=int)
    sums = np.append(0, np.cumsum(squares[seen]))
    for size in _WINDOWS:
        allowed = max(special.chdtri(size, _FALSE_ALARM), _LEAST_EXCESS * size)
        firsts = np.flatnonzero(sums[size:] - sums[:-size] > allowed)
        firsts = firsts[is_new[seen[firsts + size - 1]]]
        marks[seen[firsts]] += 1
        marks[seen[firsts + size - 1] + 1] -= 1
    places = seen[np.cumsum(marks)[seen] > 0]
    large = places[squares[places] > 4]  # a long window reaches well beyond the fault
    return places[(large[0] <= places) & (places <= large[-1])] if len(large) else places


def _spread(values: Floats) -> float:
    return size_of(values - values.mean())


def _has_size_of(values: Floats, others: Floats) -> bool:
    usual = _spread(others)
    is_centred = abs(values.mean() - others.mean()) < usual / 2
    return bool(is_centred and 0.6 * usual < _spread(values) < 1.4 * usual)


def _persist(misses: Floats) -> bool:
    """Tell whether each miss says something of the next few, as noise does not."""
    scaled = misses / size_of(misses)
    sums = [abs(scaled[lag:] @ scaled[:-lag]) for lag in (1, 2, 3)]
    return bool(max(sums) > max(0.3 * len(scaled), _CLEAR * math.sqrt(len(scaled))))


def _unlikeness(values: Floats, others: Floats) -> float:
    """Return the mean gap between the quantiles of two samples, over the larger spread."""
    levels = np.linspace(0.05, 0.95, 19)
    gaps = np.quantile(values, levels) - np.quantile(others, levels)
    size = max(_spread(values), _spread(others))
    return float(np.abs(gaps).mean() / size) if size else math.inf
