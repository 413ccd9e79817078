"""What a run was asked to measure. Run files, plan files and checkpoints all keep it."""

import datetime
import functools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qecd._util.arrays import Floats, Values
from qecd._util.formats import DamageError, Json, pack_floats, require, unpack_floats
from qecd._util.messages import warn_user
from qecd._util.validation import as_shots, as_times, choice, register_widths, shown, whole_number
from qecd.algebra.observable import Observable
from qecd.data.clock import Clock
from qecd.data.times import holds_dates
from qecd.errors import InputError, TooLargeError
from qecd.levels.classical import ClassicalSystem, geometry_of
from qecd.levels.conjugacy import Point, as_coordinates, carried_angles, foot_of
from qecd.levels.statistical import Haar, Measure, Mixture, PointMass, VonMises, means_over_time
from qecd.limits import HARMLESS_DRIFT, MAX_MIXTURE_POINTS
from qecd.readouts import NAMES, SCHEMES
from qecd.readouts.measurements import Grid, Outcomes, outcomes_from_json
from qecd.readouts.readout import Readout
from qecd.readouts.scheme import READOUTS, PlainScheme, Scheme
from qecd.systems.storage import stored_system, system_to_json

Times: TypeAlias = ArrayLike | datetime.date | Sequence[datetime.date]

_STATE = {"kind": "state"}
_AMPLE_SHOTS = 64  # for each point, with the peak readout
# By these alone, files with no "has_noise" show that their backend had none.
_KINDS_WITHOUT_NOISE = (None, "a simulation without noise", "a closed form without noise")


@attrs.frozen(eq=False, kw_only=True)
class Setup:
    """All that it takes to turn outcomes into estimates, with no model and no backend.

    Attributes:
        system: The classical system.
        outcomes: What the outcomes stand for.
        start: The starting point or measure; ``None`` for a state of the qubits.
        times: The times.
        shots: The total for each time, or ``None`` for infinitely many.
        seed: Gives all that is random in the run.
        scheme: How the shots are shared out and decoded.
        distributions: Where no classical value can be computed: the chain's own distribution of
            the outcomes, by time.
        clock: What gives each time its date, if the start came from dated rows.
        asks_dates: Whether the times were given as dates.
    """

    system: ClassicalSystem
    outcomes: Outcomes
    start: Measure | None
    times: Floats
    shots: int | None
    seed: int
    scheme: Scheme
    distributions: Mapping[float, Floats] | None = None
    clock: Clock | None = None
    asks_dates: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of outcomes of each register."""
        return self.outcomes.shape

    @functools.cached_property
    def n_points(self) -> int:
        """How many points the start consists of; 0 if not all of it is points of a grid."""
        if self.start is None or not isinstance(self.outcomes, Grid):
            return 0
        bumps = self.start.bumps(self.system)
        return len(bumps) if all(bump.is_point for bump in bumps) else 0

    @property
    def runs_points(self) -> bool:
        """Whether all the shots of a slot start at one point, and not at draws or in a mixture."""
        if isinstance(self.start, PointMass):
            return True
        slots = self.scheme.slots
        return len(slots.weights) > 1 or (slots.rounds is None and self.n_points == 1)

    @property
    def suits_peak(self) -> bool:
        """Whether the peak readout could serve this start."""
        return 0 < self.n_points <= MAX_MIXTURE_POINTS

    @property
    def cheaper_way(self) -> str:
        """A sentence for a message about cost, if the peak readout needs far fewer shots."""
        enough = _AMPLE_SHOTS * self.n_points
        if not (self.suits_peak and (self.shots or 0) > 2 * enough):
            return ""
        return f'From this start, readout="peak" needs only about {enough:,} shots a time.'

    def require_readable(self) -> None:
        """Refuse a readout of points, unless the shots of each point are counted apart."""
        least = self.scheme.shots_per_point
        if least is None or (self.n_points and self.runs_points):
            return
        readout = f"The {self.scheme.display_name()} readout reads each point of the start apart"
        if not self.n_points:
            cause = "x is spread out. Give a point, or a Mixture of points"
            if self.start is None:
                cause = "a State stands for no point. Give a point"
            if not isinstance(self.outcomes, Grid):
                cause = "needs the QFT's grid of outcomes. Use a chain that ends in a QFT"
            raise InputError(f"{readout}, but {cause}, or use another readout.")
        remedy = "this readout"
        if self.n_points > MAX_MIXTURE_POINTS:
            remedy = f"at most {MAX_MIXTURE_POINTS:,} points"
        elif self.shots:
            is_short = self.shots < least * self.n_points
            remedy = f"at least {least * self.n_points:,} shots" if is_short else "fewer times"
        raise InputError(
            f"{readout}, but this run pools the outcomes of its {self.n_points:,} points. Run it "
            f"with {remedy}."
        )

    def exact(self, f: Observable) -> Values:
        """Return the mean of f that the run aims at, computed classically."""
        if self.distributions is None:
            assert self.start is not None
            return means_over_time(self.system, f, self.start, self.times)
        every_outcome = np.indices(self.shape).reshape(len(self.shape), -1).T
        return _rows(self.distributions, self.times) @ f.at(self.outcomes.angles(every_outcome))

    def to_json(self) -> Json:
        """Return its fields of a file."""
        outcomes = self.outcomes.to_json()
        if self.distributions is not None:
            outcomes["probabilities"] = pack_floats(_rows(self.distributions, self.times))
        return {
            "system": system_to_json(self.system),
            "qubits": [size.bit_length() - 1 for size in self.shape],
            "start": start_to_json(self.start),
            "times": self.times.tolist(),
            "shots": self.shots,
            "seed": self.seed,
            **self.scheme.to_json(),
            **({"outcomes": outcomes} if outcomes else {}),
            **(
                {"clock": self.clock.to_json(), "asks_dates": self.asks_dates} if self.clock else {}
            ),
        }

    @classmethod
    def from_json(cls, fields: Json, system: ClassicalSystem | None, path: Path) -> Self:
        """Undo :meth:`to_json`. A system that is given must be the stored one."""
        system = stored_system(fields["system"], system, path)
        qubits, times = fields["qubits"], as_times(fields["times"])
        shape = tuple(2**m for m in register_widths(qubits, len(qubits)))
        kind, _ = as_readout(choice("readout", fields["readout"], NAMES))
        outcomes, start = fields.get("outcomes", {}), start_from_json(fields["start"])
        has_table = start is None or "probabilities" in outcomes
        clock = Clock.from_json(fields["clock"]) if "clock" in fields else None
        require(clock is None or clock.origin, "its clock must have dates")
        return cls(
            system=system,
            outcomes=outcomes_from_json(outcomes, system, shape),
            start=None if start is None else on_torus(start, system),
            times=times,
            shots=as_shots(fields["shots"]),
            seed=whole_number("seed", fields["seed"], least=0),
            scheme=kind.from_json(fields, shape),
            distributions=_distributions(outcomes, shape, times) if has_table else None,
            clock=clock,
            asks_dates=bool(clock and fields["asks_dates"]),
        )


def as_leads(times: Any, clock: Clock | None) -> tuple[Floats, bool]:
    """Return the times of a run as numbers, and whether they were given as dates."""
    try:
        return as_times(times), False
    except InputError as error:
        if isinstance(error, TooLargeError) or not holds_dates(times):
            raise
    if clock is None:
        raise InputError(
            "times are dates, but the start has none to count them from. On the attractor of a "
            "dated record, start from initial_state, or from near(rows) with their dates. For a "
            "fit, give fit.to_times(dates). Or else give numbers, from 0 at the start."
        )
    return as_times(clock.leads(times)), True


def as_readout(readout: object) -> tuple[type[Scheme], Readout | None]:
    """Return the scheme that a user's ``readout=`` asks for, and any readout of its counts."""
    if isinstance(readout, Readout):
        return PlainScheme, readout
    if isinstance(readout, type) and issubclass(readout, Readout):
        raise InputError(f"readout must be an object, not a class: write {readout.__name__}().")
    if not (isinstance(readout, str) and readout in NAMES):
        names = ", ".join(map(repr, NAMES))
        raise InputError(f"readout must be {names} or a Readout, got {shown(readout)}.")
    return (PlainScheme, READOUTS[readout]()) if readout in READOUTS else (SCHEMES[readout], None)


def has_noise(provenance: Json) -> bool:
    """Tell whether the backend that a provenance names has noise."""
    kind = provenance.get("backend_kind")
    return bool(provenance.get("has_noise", kind not in _KINDS_WITHOUT_NOISE))


def _rows(distributions: Mapping[float, Floats], times: Floats) -> Floats:
    return np.array([distributions[t] for t in times.tolist()])


def _distributions(outcomes: Json, shape: tuple[int, ...], times: Floats) -> dict[float, Floats]:
    rows, size = unpack_floats("outcomes", outcomes["probabilities"]), math.prod(shape)
    require(len(rows) == size * len(times), "its outcomes do not fit its qubits and times")
    return dict(zip(times.tolist(), rows.reshape(-1, size), strict=True))


def start_to_json(start: Measure | None) -> Json:
    """Describe a start. A state of the qubits is only named: the run keeps what it gave."""
    return dict(_STATE) if start is None else measure_to_json(start)


def start_from_json(data: Json) -> Measure | None:
    """Undo :func:`start_to_json`."""
    return None if data == _STATE else measure_from_json(data)


def measure_to_json(measure: Measure) -> Json:
    """Describe a measure."""
    match measure:
        case PointMass(x):
            return {"kind": "point", **_centre_to_json(x)}
        case VonMises(x, concentration):
            return {"kind": "von Mises", **_centre_to_json(x), "concentration": list(concentration)}
        case Haar():
            return {"kind": "Haar"}
        case Mixture(components, weights):
            parts = list(map(measure_to_json, components))
            return {"kind": "mixture", "components": parts, "weights": list(weights)}
    raise InputError(f"x must be a PointMass, Mixture, VonMises or Haar, got {shown(measure)}.")


def measure_from_json(data: Json) -> Measure:
    """Undo :func:`measure_to_json`."""
    match data["kind"]:
        case "point":
            return PointMass(_centre(data))
        case "von Mises":
            return VonMises(_centre(data), data["concentration"])
        case "Haar":
            return Haar()
        case "mixture":
            return Mixture(map(measure_from_json, data["components"]), data["weights"])
    raise DamageError(f"{shown(data['kind'])} is no kind of measure")


def _centre_to_json(x: tuple[float, ...]) -> Json:
    return {"x": list(x)} | ({"angles": list(angles)} if (angles := carried_angles(x)) else {})


def _centre(data: Json) -> ArrayLike:
    return Point.of(data["x"], data["angles"]) if "angles" in data else data["x"]


def on_torus(start: Measure, system: ClassicalSystem) -> Measure:
    """Move a stored start to where the circuits had it, which depends on its angles alone."""
    geometry = geometry_of(system)

    def move(x: tuple[float, ...]) -> ArrayLike:
        if carried_angles(x) or geometry.contains(state := as_coordinates(system, x)):
            return x
        foot = foot_of(system, state)
        if geometry.gap_to_torus(state) > HARMLESS_DRIFT:
            warn_user(
                f"The stored start {shown(state)} is not on the torus of {system}. The results "
                f"are those of {shown(foot)}, which has the same angles.",
            )
        return foot

    moved = start.moved(move)
    moved.bumps(system)  # refuses centres that are not states of the system
    return moved
