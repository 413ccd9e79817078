"""``assimilate``, and the analysis that it returns."""

from __future__ import annotations

import datetime
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, overload

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats
from qecd._util.messages import bar
from qecd._util.tables import series_cells
from qecd._util.validation import overrides, shown
from qecd.algebra.observable import Observable, Piecewise, from_parts, real_parts
from qecd.assimilation.diagnosis import Misfit, warn_of_blur
from qecd.assimilation.filters import Filter, StepwiseFilter
from qecd.assimilation.kernel import KernelTracker
from qecd.assimilation.loop import LoopTracker
from qecd.assimilation.observations import Innovations, Observations, is_angle, read_observable
from qecd.assimilation.torus import TorusFilter
from qecd.data.clock import Clock, as_texts
from qecd.data.times import holds_dates
from qecd.embedding.model import Embedding
from qecd.errors import InputError
from qecd.forecasting.history import Query
from qecd.koopman import KoopmanMatrices
from qecd.levels import ClassicalSystem, Haar, Measure, Mixture, State, StatisticalLevel
from qecd.levels.classical import ObservableLike, geometry_of
from qecd.levels.statistical import answer_to, as_measure
from qecd.runs.run import Estimate, as_levels
from qecd.runs.setup import Times
from qecd.systems.attractor import Attractor, clock_at, clock_of


def assimilate(
    model: Embedding,
    times: Times,
    observations: Any,
    *,
    noise: float | Mapping[Any, float],
    start: Measure | ArrayLike | None = None,
    progress: bool | None = None,
) -> Analysis:
    """Work out a system's whole state, with its spread, from noisy observations of part of it.

    This runs classically, on the model's levels. ``model.run(analysis.state, times)`` then
    forecasts on circuits.

    Args:
        model: An embedding of a torus, or of an attractor on its loop or on a kernel basis.
        times: When each observation was made, in order. They may be uneven. On the attractor of a
            dated record they may be dates; for a fit, give ``fit.to_times(dates)``.
        observations: Maps a formula, an observable or a coordinate's name to its values, with NaN
            where there is none. A DataFrame will do. For a fit, use ``fit.observables[name]``.
        noise: The standard deviation of the errors, which are taken to be normal and independent:
            one number, or a dict with the keys of ``observations``.
        start: What is known of the state at time 0, as a measure; with dates, at its own date. By
            default it is nothing: the invariant measure.
        progress: Whether to show a bar. By default, long calls show one, except in a pipe.

    Warns:
        PoorFitWarning: If observations cannot come from this system at this noise.
        ResolutionWarning: If the noise is far less than the model resolves.

    Examples:
        >>> import qecd
        >>> model = qecd.embed(qecd.levels.TorusRotation([1.0]), 6)
        >>> times = np.arange(20) / 2
        >>> analysis = assimilate(model, times, {"sin(theta)": np.sin(2 + times)}, noise=0.1)
        >>> estimate = analysis.estimate("cos(theta)")
        >>> print(f"{estimate.mean[-1]:.2f} ± {estimate.spread[-1]:.2f}, true {np.cos(11.5):.2f}")
        0.48 ± 0.03, true 0.48
    """
    if not isinstance(model, Embedding):
        raise InputError(f"model must be what qecd.embed makes of a system, got {shown(model)}.")
    if isinstance(start, State):
        raise InputError(
            "start must be a measure, and not a State of the qubits. To go on from an analysis, "
            "call its update."
        )
    system, prior = model.system, Haar() if start is None else as_measure(start)
    clock = _clock_for(system, prior) if holds_dates(times) else None
    none = Observations(system, dict(noise.items()) if hasattr(noise, "items") else noise, clock)
    seen = none.followed_by(times, observations)
    filter_ = _filter_for(model, prior, float(seen.times[0]))
    return Analysis(none, filter_, Innovations.blank(0, 0))._after(seen, progress)


@attrs.frozen(eq=False, repr=False)
class Analysis:
    """The state at each time of some observations, given those up to that time."""

    _observations: Observations
    _filter: Filter
    _record: Innovations

    def __repr__(self) -> str:
        names = ", ".join(sensor.observable.name for sensor in self._observations.sensors)
        return (
            f"<Analysis of {self.system} from {names}: {len(self.times):,} time(s), up to "
            f"{self._observations.moment(-1)}>"
        )

    @property
    def system(self) -> ClassicalSystem:
        """The classical system."""
        return self._observations.system

    @property
    def times(self) -> Floats:
        """The times, as numbers. Dates count from the start's, or else from the record's end."""
        return self._observations.times.copy()

    @property
    def dates(self) -> list[datetime.datetime] | None:
        """The date of each time, if the times were given as dates."""
        return self._clock.dates(self.times) if self._clock else None

    @functools.cached_property
    def state(self) -> Measure | State:
        """The state at the last time, from which ``model.run`` forecasts with t = 0 there.

        It is a measure; on a kernel basis, a ``State`` of the qubits.
        """
        state = self._filter.state(self._observations)
        if not (self._clock and isinstance(state, Mixture)):
            return state
        day = float(self._clock.days(self._clock.dates(self.times[-1:]))[0])
        return answer_to(Query(rows=np.zeros((0, 0)), day=day), state.components, state.weights)

    @property
    def log_likelihood(self) -> float:
        """The log of the density of all the observations. A better noise or model gives more."""
        counts = self._observations.is_seen.sum(axis=0)
        constants = counts @ np.log(math.sqrt(math.tau) * self._noises)
        return float(self._record.log_evidences.sum() - constants)

    def update(self, times: Times, observations: Any, *, progress: bool | None = None) -> Analysis:
        """Return the analysis with these later observations too, as one call would have given it.

        This one is left as it is.
        """
        return self._after(self._observations.followed_by(times, observations), progress)

    @overload
    def estimate(self, f: ObservableLike) -> Estimate: ...
    @overload
    def estimate(self, f: list[Any] | tuple[Any, ...]) -> list[Estimate]: ...
    def estimate(
        self, f: ObservableLike | list[Any] | tuple[Any, ...]
    ) -> Estimate | list[Estimate]:
        """Return the ``mean`` and ``spread`` of any observable at each time. A list gives a list.

        No shots are taken, so ``stderr`` is 0, and ``exact`` is the mean again.
        """
        if isinstance(f, list | tuple):
            return [self.estimate(each) for each in f]
        observable = read_observable(self.system, f)
        has_jump = isinstance(observable, Piecewise) or is_angle(self.system, observable)
        parts = [self._by_time(g, _moments, is_fine=has_jump) for g in real_parts(observable)]
        mean, spread = from_parts(parts)
        return _Analysed(
            observable.name,
            self.times,
            *(mean, np.zeros_like(mean), mean.copy(), spread),
            from_measure=True,
            clock=self._clock,
            shows_dates=self._clock is not None,
        )

    def quantiles(self, f: ObservableLike, levels: ArrayLike) -> Floats:
        """Return the values below which a real f lies with these chances, such as ``[0.1, 0.9]``.

        There is a row for each level, and a column for each time.
        """
        observable = read_observable(self.system, f)
        of_levels = functools.partial(_quantiles, as_levels(observable, levels))
        return self._by_time(observable, of_levels, is_fine=True)

    @property
    def _clock(self) -> Clock | None:
        return self._observations.clock

    @property
    def _noises(self) -> Floats:
        return np.array([self._filter.noise(sensor) for sensor in self._observations.sensors])

    def _by_time(
        self, f: Observable, summary: Callable[[Floats, Floats], Floats], *, is_fine: bool
    ) -> Floats:
        blocks = []
        with bar("Estimating", len(self._observations.times), None) as progress_bar:
            for values, weights in self._filter.ensembles(self._observations, f, is_fine=is_fine):
                blocks.append(summary(values, weights))
                progress_bar.update(len(weights))
        return np.hstack(blocks)

    def _after(self, observations: Observations, progress: bool | None) -> Analysis:
        geometry_of(self.system).require_times(observations.times)
        first, record = (
            len(self._observations.times),
            self._record.grown(*observations.values.shape),
        )
        warn_of_blur(self._filter, observations.sensors[len(self._observations.sensors) :])
        with bar("Assimilating", len(observations.times) - first, progress) as progress_bar:
            filter_ = self._filter.advanced(observations, record, progress_bar.update)
        analysis = Analysis(observations, filter_, record)
        Misfit(observations, record, analysis._noises).warn(first)
        return analysis


class _Analysed(Estimate):
    """An estimate from no shots, which shows only its mean and its spread."""

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        dates = {"date": np.array(as_texts(self.dates))} if self.dates else {}
        return series_cells(dates | {"t": self.times, "mean": self.mean, "spread": self.spread})


def clock_of_analysis(analysis: Analysis) -> Clock | None:
    """Return what gives its times their dates, if they were given as dates."""
    return analysis._clock


def observed(analysis: Analysis, f: Observable) -> Floats | None:
    """Return the observations of f itself, if there are any."""
    observations = analysis._observations
    for sensor, values in zip(observations.sensors, observations.values.T, strict=True):
        if f is sensor.observable or f.name == sensor.observable.name != "f":
            return np.asarray(values)
    return None


def _filter_for(model: Embedding, start: Measure, first_time: float) -> Filter:
    system, is_invariant = model.system, type(start) is Haar
    is_learned = any(isinstance(step.target, KoopmanMatrices) for step in model.states)
    if not is_learned and overrides(model.statistical, StatisticalLevel, "condition"):
        raise InputError(
            f"{model.statistical} overrides condition, which assimilate would not use: it takes "
            "many observations at once. Call the level's evolve and condition in turn."
        )
    if not isinstance(system, Attractor):
        return TorusFilter.of(system, start.bumps(system))
    if first_time < 0 and not is_invariant:
        raise InputError(
            f"start is the state at time 0, and the first observation is at {first_time:g}. An "
            "attractor cannot be followed back. Count the times from the start."
        )
    now = None if is_invariant else 0.0
    if is_learned:
        return StepwiseFilter(quantum := KernelTracker(model), quantum.belief_of(start), now)
    tracker = LoopTracker(system)
    return StepwiseFilter(tracker, None if is_invariant else tracker.belief_of(start), now)


def _clock_for(system: ClassicalSystem, start: Measure) -> Clock:
    """Return the clock that turns dates into times."""
    if not (isinstance(system, Attractor) and (clock := clock_of(system)) and clock.origin):
        raise InputError(
            f"times are dates, but {system} knows none. For a fit, give fit.to_times(dates). Or "
            "else give numbers, in the system's unit of time."
        )
    if type(start) is Haar:
        return clock
    if (from_start := clock_at(system, start)) is None:
        raise InputError(
            "times are dates, but start has none to count them from. Start from initial_state, "
            "from near(rows) with their dates, or from nothing."
        )
    return from_start


def _moments(values: Floats, weights: Floats) -> Floats:
    mean = np.vecdot(weights, values)
    gaps = values - mean[:, None]
    size = np.abs(gaps).max() or 1.0
    return np.array([mean, size * np.sqrt(np.vecdot(weights, (gaps / size) ** 2))])


def _quantiles(levels: Floats, values: Floats, weights: Floats) -> Floats:
    """Put each member at the middle of its own weight, and interpolate."""
    order = values.argsort(axis=1)
    values, weights = (np.take_along_axis(each, order, 1) for each in (values, weights))
    shares = weights.cumsum(axis=1) - weights / 2
    return np.transpose([np.interp(levels, *row) for row in zip(shares, values, strict=True)])
