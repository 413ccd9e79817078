"""From a state to its weighted analogues, and what is known of how well they forecast."""

import functools
import math
from typing import Self

import attrs

from qecd._util.arrays import Floats
from qecd._util.formats import Json, require
from qecd._util.messages import warn_user
from qecd._util.validation import real_array, real_number, real_vector, whole_number
from qecd.errors import InputError, PoorFitWarning
from qecd.forecasting.analogues import Library, weights_of
from qecd.forecasting.hindcast import Hindcast, Method, best_hindcast, longest_lead
from qecd.forecasting.history import Query
from qecd.forecasting.loop import comes_back
from qecd.forecasting.scores import Skill, has_end
from qecd.forecasting.trajectory import Trajectory

# Distances to the nearest analogue: as multiples of the hindcast's reach, and in units.
_REFUSED, _LEAST_REFUSED = 2, 0.25
_DOUBTED, _LEAST_DOUBTED = 4, 0.12
_SETTLE = "let its orbit settle first"


@attrs.frozen(eq=False)
class Forecaster:
    """A trajectory, and the method that did best on it."""

    trajectory: Trajectory
    hindcast: Hindcast

    @classmethod
    def of(cls, trajectory: Trajectory, delays: int | None) -> Self:
        """Choose the method, and the delays too if they are ``None``."""
        loop = trajectory.scaled_loop
        if delays is not None and delays > (most := longest_lead(loop)):
            raise InputError(
                f"delays is {delays}, but may be at most a quarter of a record's rows, which is "
                f"{most}. Give fewer delays, or longer records."
            )
        return cls(trajectory, best_hindcast(loop, trajectory.scored, delays))

    @functools.cached_property
    def skill(self) -> Skill:
        """The hindcast's errors, by time and by coordinate."""
        trajectory, errors = self.trajectory, self.hindcast.errors
        by_coordinate = {name: errors[:, k].copy() for name, k in trajectory.scored_columns.items()}
        return Skill(trajectory.dt * self.hindcast.leads, by_coordinate)

    @functools.cached_property
    def library(self) -> Library:
        """The states in which the method looks for analogues."""
        return self.hindcast.method.library(self.trajectory.scaled_loop)

    def warn_of_poor_record(self) -> None:
        """Warn if the record has a trend or a transient, or is mere noise."""
        if not comes_back(self.trajectory.scaled_loop):
            warn_user(
                "The record does not come back to where it has been: its late rows differ from "
                "its early ones, as in a decay or a trend. Its past may not show its future. "
                "Drop the transient, take off the trend, or give a longer record.",
                PoorFitWarning,
            )
        elif has_end(self.skill) and self.skill.horizon == self.skill.leads[0]:
            warn_user(
                "The record looks like noise: its analogues forecast the next row no better than "
                "its mean does, so every forecast is the climate. Sample it more often, or leave "
                "out the columns that are noise.",
                PoorFitWarning,
            )

    def analogues(self, query: Query) -> tuple[Floats, Floats]:
        """Return the positions and weights that stand for the state after a query's rows."""
        horizon = self.skill.horizon if query.horizon is None else query.horizon
        trajectory, method, library = self.trajectory, self.hindcast.method, self.library
        rows_ahead = min(horizon / trajectory.dt, len(trajectory.loop))
        usable = library.embedding.usable(math.ceil(rows_ahead))
        if not usable.any():
            raise InputError(
                f"horizon is {horizon:.3g}, but no record goes on for so long after a state. Give "
                f"a shorter one: the skill was measured up to {self.skill.leads[-1]:.3g}."
            )
        state = library.embedding.vector_of(trajectory.scaled(query.rows))
        found = library.nearest(state, usable, method.count)
        self._check_distance(float(found.distances[0]), horizon)
        return found.positions, weights_of(found)

    def to_json(self) -> Json:
        """Return its fields of a system's table."""
        return {
            "method": attrs.asdict(self.hindcast.method),
            "leads": self.hindcast.leads.tolist(),
            "errors": self.hindcast.errors.tolist(),
            "reach": self.hindcast.reach,
            **self.trajectory.to_json(),
        }

    @classmethod
    def from_json(cls, data: Json) -> Self:
        """Undo :meth:`to_json`."""
        trajectory, stored = Trajectory.from_json(data), data["method"]
        most = longest_lead(trajectory.loop)
        method = Method(
            delays=whole_number("delays", stored["delays"], least=1, most=most),
            between_rows=bool(stored["between_rows"]),
            count=whole_number("count", stored["count"], least=1),
        )
        leads, errors = real_vector("leads", data["leads"]), real_array("errors", data["errors"])
        require(errors.shape == (len(leads), len(trajectory.sizes)), "errors has the wrong shape")
        reach = real_number("reach", data["reach"])
        return cls(
            trajectory,
            Hindcast(method=method, leads=leads.astype(int), errors=errors, reach=reach),
        )

    def _check_distance(self, distance: float, horizon: float) -> None:
        """Refuse a state that lies far from its nearest analogue, and warn of one that is off."""
        reach = self.hindcast.reach
        facts = (
            f"Its nearest analogue is {distance:.2g} standard deviations away, where the record's "
            f"own rows found one within {reach:.2g}."
        )
        if distance > max(_REFUSED * reach, _LEAST_REFUSED):
            remedy = "give a shorter horizon" if horizon > self.skill.horizon else _SETTLE
            raise InputError(
                f"x is far from the attractor. {facts} Check its units and the order of its "
                f"coordinates, or {remedy}."
            )
        if distance > max(_DOUBTED * reach, _LEAST_DOUBTED):
            warn_user(
                f"x is off the attractor, or where the record has seldom been. {facts} The "
                "forecast may be worse than its spread says.",
                PoorFitWarning,
            )
