"""From a state to its weighted analogues, and what is known of how well they forecast."""

import functools
import math
from typing import Self

import attrs
import numpy as np

from qecd._util.arrays import Booleans, Floats, Labels
from qecd._util.formats import Json, require
from qecd._util.messages import bar, warn_user
from qecd._util.validation import real_array, real_number, real_vector, whole_number
from qecd.errors import InputError, PoorFitWarning
from qecd.forecasting.analogues import Library, Method
from qecd.forecasting.delays import DelayEmbedding
from qecd.forecasting.hindcast import Hindcast, late_hindcast, longest_lead
from qecd.forecasting.history import Query
from qecd.forecasting.likelihood import likely_states
from qecd.forecasting.loop import Loop
from qecd.forecasting.passages import Passages
from qecd.forecasting.scores import Scores
from qecd.forecasting.skill import Skill, skill_from
from qecd.forecasting.trajectory import Trajectory
from qecd.forecasting.tuning import Tuning

_FEWEST_STARTS, _MOST_STARTS, _MOST_MEMBERS = 256, 512, 150_000
_PARTS = 8  # of the progress bar. Up to half stand for the searches that choose the method
_MUCH_BETTER = 0.5  # a ratio of two CRPS

# Distances to the nearest analogue: as multiples of the hindcast's reach, and in units.
_REACHES, _LEAST_DOUBTED, _LEAST_REFUSED = 2, 0.12, 0.25
# From off a clean attractor, all the analogues are about equally far. Then a short distance tells.
_ALIKE, _RESOLUTIONS, _LEAST_OFF = 0.7, 8, 0.05
_NOISES = 4  # standard deviations by which noise may put a start further off
_SETTLE = "let its orbit settle first"


@attrs.frozen(eq=False, kw_only=True)
class Forecaster:
    """A trajectory, the method that did best on its early rows, and how that did on the late ones.

    Attributes:
        trajectory: The record.
        method: The method.
        least_rows: The shortest history from which it will forecast.
        leads: Numbers of rows ahead.
        scores: Those at each lead, in each column.
        reach: The largest distance from a late row to its nearest analogue.
        resolution: The median of those distances.
    """

    trajectory: Trajectory
    method: Method
    least_rows: int
    leads: Labels
    scores: Scores
    reach: float
    resolution: float

    @classmethod
    def of(cls, trajectory: Trajectory, delays: int | None, *, is_flow: bool = False) -> Self:
        """Choose the method, and the delays too if they are ``None``; and measure its skill."""
        loop, least_rows = trajectory.scaled_loop, delays or 1
        if least_rows > (most := longest_lead(loop)):
            raise InputError(
                f"delays is {delays}, but may be at most a quarter of a record's rows, which is "
                f"{most}. Give fewer delays, or longer records."
            )
        with bar("Hindcasting", _PARTS, None) as progress:
            tuning = Tuning(trajectory, lambda: progress.update(int(progress.n < _PARTS / 2)))
            if delays is None:
                delays, ratio = tuning.best_delays()
                # One number is no state of a flow. A row of several may be, if a rough one.
                is_lone = len(trajectory.scored_columns) == 1
                least_rows = 2 if is_lone and loop.is_smooth and ratio < _MUCH_BETTER else 1
            method = tuning.best_method(delays, is_flow=is_flow)
            rest = _PARTS - 1 - progress.n  # the scores take the last part
            library = Library(
                DelayEmbedding(loop, delays), method, lambda share: progress.update(share * rest)
            )
            late = _late_hindcast(library)
            leads, scores = late.scores_by_lead(trajectory.scored)
            forecaster = cls(
                trajectory=trajectory,
                method=method,
                least_rows=least_rows,
                leads=leads,
                scores=scores,
                reach=float(late.distances.max()),
                resolution=float(np.median(late.distances)),
            )
        object.__setattr__(forecaster, "late", late)  # so that it is not made again
        return forecaster

    @functools.cached_property
    def skill(self) -> Skill:
        """The scores, by time and by coordinate."""
        trajectory = self.trajectory
        return skill_from(trajectory.dt * self.leads, self.scores, trajectory.scored_columns)

    @functools.cached_property
    def library(self) -> Library:
        """The states in which the method looks for analogues."""
        return self.method.library(self.trajectory.scaled_loop)

    @functools.cached_property
    def passages(self) -> Passages:
        """The passages that lie beside each of its states, between which a filter hops."""
        return Passages.of(self.library)

    @functools.cached_property
    def late(self) -> Hindcast:
        """The forecasts of the record's late rows."""
        return _late_hindcast(self.library)

    def analogues(self, query: Query) -> tuple[Floats, Floats]:
        """Return the positions and weights that stand for the state after a query's rows."""
        horizon = self.skill.horizon if query.horizon is None else query.horizon
        library = self._library_for(len(query.rows))
        usable, embedding = self._usable(library, horizon), library.embedding
        state = embedding.vector_of(self.trajectory.scaled(query.rows))
        found = library.nearest(state[None], usable, self.method.count)
        positions, weights = found.positions[0], self.method.weights(found)[0]
        nearest, furthest = found.distances[0, [0, -1]]
        doubted = max(_REACHES * self.reach, _LEAST_DOUBTED)
        if nearest > _ALIKE * furthest:
            doubted = min(doubted, max(_RESOLUTIONS * self.resolution, _LEAST_OFF))
        if query.noise is None or not query.noise.any():
            self._check_distance(nearest, doubted, horizon)
            return positions, weights

        # The gaps between the record's own states blur the likelihood too.
        noise = np.resize(self.trajectory.scaled_noise(query.noise), len(state))
        likely = likely_states(library, usable, state, np.hypot(noise, self.resolution + 1e-9))
        gaps = np.abs(embedding.vectors.at(likely[0]) - state) - _NOISES * noise
        unexplained = np.sqrt(np.mean(np.maximum(0, gaps) ** 2, axis=-1)).min()
        self._check_distance(min(unexplained, nearest), doubted, horizon)

        def variance(ensemble: tuple[Floats, Floats]) -> float:
            points, shares = embedding.vectors.at(ensemble[0]), ensemble[1]
            return float((shares @ (points - shares @ points) ** 2).sum())

        return max((positions, weights), likely, key=variance)  # noise never makes a start surer

    def hindcast(self, known: Loop, starts: Labels) -> Hindcast:
        """Return the forecasts that ``near`` would give from rows of another loop."""
        states = DelayEmbedding(known, self.method.delays).vectors.rows[starts]
        usable = self._usable(self.library, self.skill.horizon)
        found = self.library.nearest(states, usable, self.method.count)
        return Hindcast.of(self.method, self.trajectory.scaled_loop, known, starts, found)

    def to_json(self) -> Json:
        """Return its fields of a system's table."""
        scores = {
            name: each for name, each in self.scores._asdict().items() if not np.isnan(each).any()
        }
        return {
            "method": attrs.asdict(self.method),
            "least_rows": self.least_rows,
            "leads": self.leads.tolist(),
            **{name: each.tolist() for name, each in scores.items()},
            "reach": self.reach,
            "resolution": self.resolution,
            **self.trajectory.to_json(),
        }

    @classmethod
    def from_json(cls, data: Json) -> Self:
        """Undo :meth:`to_json`. A table of version 1 has no score but the errors."""
        trajectory = Trajectory.from_json(data)
        method = Method.from_json(data["method"], longest_lead(trajectory.loop))
        leads, errors = real_vector("leads", data["leads"]), real_array("errors", data["errors"])
        unknown = np.full((len(leads), len(trajectory.sizes)), np.nan)
        others = [real_array(k, data[k]) if k in data else unknown for k in Scores._fields[1:]]
        for name, score in zip(Scores._fields, scores := Scores(errors, *others), strict=True):
            require(score.shape == unknown.shape, f"{name} has the wrong shape")
        reach, least_rows = (
            real_number("reach", data["reach"]),
            data.get("least_rows", method.delays),
        )
        return cls(
            trajectory=trajectory,
            method=method,
            least_rows=whole_number("least_rows", least_rows, least=1, most=method.delays),
            leads=leads.astype(int),
            scores=scores,
            reach=reach,
            resolution=real_number("resolution", data.get("resolution", reach / 8)),
        )

    def _library_for(self, rows: int) -> Library:
        """Return the states to search for a history of so many rows."""
        if rows >= (delays := self.method.delays):
            return self.library
        warn_user(
            f"x has {rows} row(s), but the attractor's skill is that of the latest {delays}. The "
            f"forecast will be less sharp. Give {delays} rows, oldest first.",
            PoorFitWarning,
        )
        return attrs.evolve(self.method, delays=rows).library(self.trajectory.scaled_loop)

    def _usable(self, library: Library, horizon: float) -> Booleans:
        """Return which rows go on for this time."""
        rows_ahead = min(horizon / self.trajectory.dt, len(self.trajectory.loop))
        if not (usable := library.embedding.usable(math.ceil(rows_ahead))).any():
            raise InputError(
                f"horizon is {horizon:.3g}, but no record goes on for so long after a state. Give "
                f"a shorter one: the skill was measured up to {self.skill.leads[-1]:.3g}."
            )
        return usable

    def _check_distance(self, distance: float, doubted: float, horizon: float) -> None:
        """Refuse a state that lies far from its nearest analogue, and warn of one that is off."""
        facts = (
            f"Its nearest analogue is {distance:.2g} standard deviations away, where the record's "
            f"own rows found one within {self.reach:.2g}, and typically {self.resolution:.2g}."
        )
        if_noisy = "If x is uncertain, say by how much, with near(x, noise=...)."
        if distance > self.far:
            remedy = "give a shorter horizon" if horizon > self.skill.horizon else _SETTLE
            raise InputError(
                f"x is far from the attractor. {facts} Check its units and the order of its "
                f"coordinates, or {remedy}. {if_noisy}"
            )
        if distance > doubted:
            warn_user(
                f"x is off the attractor, or where the record has seldom been. {facts} The "
                f"forecast may be worse than its spread says. {if_noisy}",
                PoorFitWarning,
            )

    @property
    def far(self) -> float:
        """The distance from its nearest analogue at which a start is refused."""
        return max(_REACHES * self.reach, _LEAST_REFUSED)


def _late_hindcast(library: Library) -> Hindcast:
    """Take fewer starts where each has many numbers to score."""
    members = library.method.count * library.embedding.loop.rows.shape[1]
    return late_hindcast(
        library, int(np.clip(_MOST_MEMBERS // members, _FEWEST_STARTS, _MOST_STARTS))
    )
