"""A finished run: its outcomes at each time, and the estimates that they give."""

from __future__ import annotations

import copy
import datetime
import itertools
import math
import operator
import os
from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, overload

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats, Values
from qecd._util.files import as_path
from qecd._util.formats import Json
from qecd._util.messages import warn_user
from qecd._util.tables import format_table, html_table, series_cells
from qecd._util.validation import real_vector, shown
from qecd.algebra.observable import Observable
from qecd.data.clock import Clock, as_texts
from qecd.errors import InputError, NoiseWarning, ResolutionWarning
from qecd.execution.counts import Counts
from qecd.levels.classical import ClassicalSystem, ObservableLike, as_system, geometry_of
from qecd.levels.statistical import PointMass
from qecd.limits import EXACT_TOLERANCE
from qecd.readouts.measurements import Measurements, Outcomes
from qecd.readouts.readout import Readout
from qecd.readouts.scheme import PlainScheme
from qecd.registers.labels import as_labels
from qecd.runs import run_file
from qecd.runs.setup import Setup, as_readout

if TYPE_CHECKING:
    import pandas as pd

_FAR_OFF = 20  # standard errors. The peak's errors have longer tails than a normal law's


@attrs.frozen(eq=False, repr=False)
class Estimate:
    """The mean of an observable at each time, beside its classical value.

    A complex observable is two real ones, so its ``stderr`` and ``spread`` are complex too: each
    part belongs to that part of the observable.

    Attributes:
        name: The observable's name.
        times: The times.
        mean: The mean over the shots.
        stderr: Its standard error. This covers all that is random in the run, and not the method's
            bias. It is 0 for infinitely many shots, and NaN for too few to show a spread. The
            peak readout's covers its bias too, which infinitely many shots may leave.
        exact: The value for the same system, computed classically. It shows the error of the
            circuits, and none of the system itself. From a ``State``, or on a learned basis, there
            is no classical value, and it is the mean in the chain's own distribution.
        spread: The standard deviation of the observable itself, which says how uncertain a
            forecast from a measure is. More shots shrink ``stderr``, and not this. The plain
            readout takes it from the outcomes, with their blur. The others remove the blur, and
            give NaN if the observable's square has modes that they cannot resolve, or too many.
    """

    name: str
    times: Floats
    mean: Values
    stderr: Values
    exact: Values
    spread: Values = attrs.Factory(lambda self: np.full(len(self.times), np.nan), takes_self=True)
    _from_measure: bool = attrs.field(default=False, kw_only=True)
    _is_from_chain: bool = attrs.field(default=False, kw_only=True)
    _clock: Clock | None = attrs.field(default=None, kw_only=True)
    _shows_dates: bool = attrs.field(default=False, kw_only=True)

    @property
    def dates(self) -> list[datetime.datetime] | None:
        """The date of each time, if the start came from dated rows."""
        return self._clock.dates(self.times) if self._clock else None

    def __repr__(self) -> str:
        return f"Estimate of {self.name}\n{format_table(*self._cells())}\n{self._note}".rstrip()

    def _repr_html_(self) -> str:
        return html_table(*self._cells(), caption=f"Estimate of {self.name}", note=self._note)

    def to_pandas(self) -> pd.DataFrame:
        """Return a table of ``mean``, ``stderr``, ``exact`` and ``spread``, indexed by ``t``.

        If the run was given dates, it is indexed by ``date``.
        """
        import pandas as pd  # here, since it is slow to load

        columns = {name: getattr(self, name) for name in ("mean", "stderr", "exact", "spread")}
        if self._shows_dates:
            return pd.DataFrame(columns, index=pd.DatetimeIndex(self.dates, name="date"))
        return pd.DataFrame(columns, index=pd.Index(self.times, name="t"))

    @property
    def _note(self) -> str:
        return "exact is the mean in the chain's own distribution." if self._is_from_chain else ""

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        columns = {"t": self.times, "mean": self.mean, "stderr": self.stderr, "exact": self.exact}
        if self._shows_dates:
            columns = {"date": np.array(as_texts(self.dates or []))} | columns
        return series_cells(columns | ({"spread": self.spread} if self._from_measure else {}))


def as_levels(f: Observable, levels: ArrayLike) -> Floats:
    """Return the levels of quantiles, if f has any."""
    shares = real_vector("levels", levels)
    if not f.is_real:
        raise InputError("f must be real to have quantiles. Take re(...) or im(...) of it.")
    if not 0 <= shares.min() <= shares.max() <= 1:
        raise InputError(f"levels must lie from 0 to 1, as 0.9 does, got {shown(levels)}.")
    return shares


def asked_dates(estimate: Estimate) -> list[datetime.datetime] | None:
    """Return the dates, if the run was given dates and not numbers."""
    return estimate.dates if estimate._shows_dates else None


def shows_spread(estimate: Estimate) -> bool:
    """Tell whether the spread is worth showing. From a point it is only the readout's blur."""
    return estimate._from_measure


@attrs.frozen(eq=False, repr=False)
class Run:
    """The outcomes of a model's circuits, from which any observable can be estimated."""

    _setup: Setup
    _data: Measurements
    _provenance: Json

    def __repr__(self) -> str:
        shots = "infinitely many" if self.shots is None else f"{self.shots:,}"
        return (
            f"<Run of {self.system} on {self._provenance.get('backend')}: "
            f"{len(self.times)} time(s), {shots} shots each, {self.readout} readout>"
        )

    @property
    def system(self) -> ClassicalSystem:
        """The classical system."""
        return self._setup.system

    @property
    def shots(self) -> int | None:
        """The shots that were asked for at each time, or ``None`` for infinitely many."""
        return self._setup.shots

    @property
    def seed(self) -> int:
        """The seed that repeats a simulated run, whether or not one was given."""
        return self._setup.seed

    @property
    def times(self) -> Floats:
        """The times, as numbers from 0 at the start."""
        return self._setup.times.copy()

    @property
    def dates(self) -> list[datetime.datetime] | None:
        """The date of each time, if the start came from dated rows."""
        return self._setup.clock.dates(self.times) if self._setup.clock else None

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of outcomes N of each register. After a QFT, b stands for the angle 2πb/N."""
        return self._data.shape

    @property
    def readout(self) -> str:
        """``"plain"``, ``"debiased"``, ``"calibrated"``, ``"peak"``, or the name of your own."""
        return self._setup.scheme.display_name()

    @property
    def shifts(self) -> Floats:
        """The shifts among which the readout shared the shots, in radians, of shape (shifts, d)."""
        return math.tau * self._setup.scheme.slots.shifts

    @property
    def provenance(self) -> dict[str, Any]:
        """How the run was made: ``model``, ``backend``, ``job_ids``, ``versions`` and ``date``.

        A run on a device also has its ``physical_qubits``, the ``calibration_date`` of their data,
        and on IBM its ``billed_seconds``, its ``billed_resource_units`` and ``bill_is_pending``.
        """
        return copy.deepcopy(self._provenance)

    def counts(self, i: int, *, shift: int | None = None) -> dict[tuple[int, ...], int]:
        """Return how often each outcome, with a number for each register, came up at ``times[i]``.

        The points of a finite mixture have equal shots. Their counts are scaled to their weights,
        and rounded so that the total stays.

        Args:
            i: A position in ``times``.
            shift: A position in ``shifts``, to get the raw counts for that shift. Without it, all
                shots are pooled, each moved back by its shift to the nearest grid point.
        """
        if self.shots is None:
            raise InputError("A run with shots=None has no counts. Use model.probabilities.")
        pooled = pooled_counts(self, i, shift).in_whole_shots()
        return dict(zip(map(tuple, pooled.outcomes.tolist()), pooled.weights.tolist(), strict=True))

    @overload
    def estimate(self, f: ObservableLike, *, readout: str | Readout | None = None) -> Estimate: ...
    @overload
    def estimate(
        self, f: list[Any] | tuple[Any, ...], *, readout: str | Readout | None = None
    ) -> list[Estimate]: ...
    def estimate(
        self,
        f: ObservableLike | list[Any] | tuple[Any, ...],
        *,
        readout: str | Readout | None = None,
    ) -> Estimate | list[Estimate]:
        """Estimate f at each time.

        Args:
            f: A formula in the system's coordinates, a function with one array argument for each
                coordinate, or an :class:`~qecd.Observable`. A list gives a list of estimates.
            readout: A :class:`~qecd.Readout`, ``"plain"`` or ``"peak"``, to read the same counts in
                another way. By default it is the run's own. A file names yours, but cannot hold it.

        Warns:
            ResolutionWarning: If a debiased or calibrated estimate must leave out part of f, or if
                the peak readout finds no clear peak.
            NoiseWarning: If the backend has noise, and the readout is not calibrated or peak.
        """
        if readout is not None:
            return read_by(self, readout).estimate(f)
        if isinstance(f, list | tuple):
            return [self._estimate(observable) for observable in f]
        return self._estimate(f)

    def quantiles(
        self, f: ObservableLike, levels: ArrayLike, *, readout: str | Readout | None = None
    ) -> Floats:
        """Return the values below which these shares of the outcomes put a real f.

        Like an estimate's ``spread``, they say how uncertain a forecast from a measure is. They
        include the blur of the outcomes, unless the readout reads each point apart, as ``"peak"``
        does. Then they are those of its estimates at the points.

        Args:
            f: One observable, as for :meth:`estimate`.
            levels: Shares from 0 to 1, such as ``[0.1, 0.9]``.
            readout: As for :meth:`estimate`.

        Returns:
            A row for each level, and a column for each time.

        Warns:
            NoiseWarning: If the backend has noise, which widens them, unless the readout is peak.
        """
        if readout is not None:
            return read_by(self, readout).quantiles(f, levels)
        observable = self.system.as_observable(f)
        shares = as_levels(observable, levels)
        self._warn_of_horizon(observable)
        scheme = self._setup.scheme
        if self._data.has_noise and scheme.shots_per_point:
            self.estimate(observable)  # they are of its values at the points, so its warnings hold
        elif self._data.has_noise:
            remedy = 'readout="peak"' if self._setup.suits_peak else "No readout"
            warn_user(
                f"The noise of {self._provenance.get('backend')} scatters the outcomes, so these "
                f"quantiles lie further apart than the forecast's own. {remedy} removes that.",
                NoiseWarning,
            )
        columns = [
            np.quantile(values, shares, weights=weights, method="inverted_cdf")
            for values, weights in scheme.distributions(observable, self._data)
        ]
        return np.transpose(columns)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the run to a JSON file, whole or not at all. :func:`qecd.load` reads it."""
        run_file.write(as_path("path", path), self._setup, self._data, self._provenance)

    def _estimate(self, f: ObservableLike) -> Estimate:
        observable = self.system.as_observable(f)
        setup, from_measure = self._setup, not isinstance(self._setup.start, PointMass)
        mean, stderr, spread = setup.scheme.estimate(
            observable, self._data, from_measure=from_measure
        )
        exact = setup.exact(observable)
        self._warn_of_bias()
        self._warn_of_false_peak(mean, stderr, exact)
        self._warn_of_pooled_points()
        self._warn_of_horizon(observable)
        return Estimate(
            observable.name,
            self.times,
            *(mean, stderr, exact, spread),
            from_measure=from_measure,
            is_from_chain=setup.distributions is not None,
            clock=setup.clock,
            shows_dates=setup.asks_dates,
        )

    def _warn_of_horizon(self, f: Observable) -> None:
        setup = self._setup
        if setup.start is not None and setup.distributions is None:
            start = setup.start.bumps(self.system)
            geometry_of(self.system).check_estimate(f, start, setup.times)

    def _warn_of_pooled_points(self) -> None:
        setup = self._setup
        if not (setup.scheme.is_linear or setup.runs_points) and setup.n_points > 1:
            remedy = "more shots or fewer points" if setup.shots else "this readout"
            warn_user(
                f"This run pooled the outcomes of its {setup.n_points} points, so {self.readout} "
                f"reads them all at once, and not each point's own. Run again with {remedy}."
            )

    def _warn_of_false_peak(self, mean: Values, stderr: Values, exact: Values) -> None:
        """A stuck qubit gives a clean peak in the wrong place, which no outcomes can reveal."""
        scheme = self._setup.scheme
        if not (self._data.has_noise and scheme.shots_per_point and scheme.undoes_noise):
            return
        allowed = _FAR_OFF * np.abs(stderr) + EXACT_TOLERANCE * np.abs(exact).max()
        if (is_off := np.abs(mean - exact) > allowed).any():
            warn_user(
                f"At {is_off.sum():,} of {len(mean):,} time(s), the first being "
                f"t = {self.times[is_off][0]:g}, the estimate is over {_FAR_OFF} standard errors "
                f"from `exact`. The noise of {self._provenance.get('backend')} may have moved the "
                "peak, as a qubit that is stuck at 0 does. Try another device, or fewer qubits.",
                ResolutionWarning,
            )

    def _warn_of_bias(self) -> None:
        setup, remedies = self._setup, []
        if not self._data.has_noise or setup.scheme.undoes_noise:
            return
        if setup.outcomes.has_modes and setup.start is not None:
            remedies.append('readout="calibrated" removes it')
        if setup.suits_peak:
            is_same = isinstance(setup.scheme, PlainScheme) and setup.runs_points
            remedies.append(
                'estimate(f, readout="peak") reads these same shots past it'
                if is_same
                else 'readout="peak" reads past it, from few shots'
            )
        remedy = ", and ".join(remedies) or "`exact` is free of it"
        warn_user(
            f"stderr leaves out the bias from the noise of {self._provenance.get('backend')}, "
            f"which the {self.readout} readout may keep and which may be far larger. {remedy}.",
            NoiseWarning,
        )


def load(path: str | os.PathLike[str], system: ClassicalSystem | None = None) -> Run:
    """Read a run that :meth:`Run.save` wrote. Nothing in the file is imported or executed.

    Args:
        path: The file.
        system: The run's system, which is needed if it is a class of your own.
    """
    given = None if system is None else as_system(system)
    return Run(*run_file.read(as_path("path", path), given))


def read_by(run: Run, readout: str | Readout) -> Run:
    """Return a run of the same shots with another readout."""
    (kind, reader), scheme = as_readout(readout), run._setup.scheme
    if reader is not None:
        scheme = scheme.read_by(reader)
    elif not isinstance(scheme, kind):
        raise InputError(
            f"The {kind.name} readout needs shots at shifts of its own, which this run lacks. "
            f'Run again with readout="{kind.name}".'
        )
    setup = attrs.evolve(run._setup, scheme=scheme)
    setup.require_readable()
    return attrs.evolve(run, setup=setup)


def pooled_counts(run: Run, i: int, shift: int | None = None) -> Counts:
    """Return what :meth:`Run.counts` does, with weights that need not be whole."""
    data, slots = run._data, run._data.slots
    row = _position("i", i, "times", data.n_times)
    all_counts = [data.counts(row, slot) for slot in range(slots.count)]
    if len(slots.weights) > 1:  # the points had equal shots, whatever their weights
        factors = slots.shares * (run.shots or 1) / [counts.weights.sum() for counts in all_counts]
        all_counts = [
            Counts(t.outcomes, k * t.weights) for t, k in zip(all_counts, factors, strict=True)
        ]
    if shift is None:
        turns = slots.shifts[slots.shift_numbers]
        all_counts = [_moved_back(*pair, run.shape) for pair in zip(all_counts, turns, strict=True)]
    else:
        chosen = slots.shift_numbers == _position("shift", shift, "shifts", len(slots.shifts))
        all_counts = list(itertools.compress(all_counts, chosen))
    return Counts.pool(all_counts, run.shape)


def starts_at(run: Run, x: Floats) -> bool:
    """Tell whether a run starts from this one state."""
    return isinstance(start := run._setup.start, PointMass) and np.allclose(start.x, x)


def outcomes_of(run: Run) -> Outcomes:
    """Return what the run's outcomes stand for."""
    return run._setup.outcomes


def measured_angles(run: Run, i: int) -> tuple[Floats, Floats]:
    """Return the angles that were measured at ``times[i]``, and the share of each."""
    return run._data.distribution(_position("i", i, "times", run._data.n_times))


def _position(name: str, value: Any, where: str, count: int) -> int:
    try:
        return range(count)[operator.index(value)]
    except (IndexError, TypeError):
        raise InputError(
            f"{name} must be a position in {where}, from 0 to {count - 1}, got {shown(value)}."
        ) from None


def _moved_back(counts: Counts, turns: Floats, shape: Sequence[int]) -> Counts:
    columns = [
        (as_labels(column, size) - round(Fraction(turn) * size)) % size
        for column, turn, size in zip(counts.outcomes.T, turns, shape, strict=True)
    ]
    return Counts(np.stack(columns, axis=-1), counts.weights)
