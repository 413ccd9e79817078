"""What every level of the diagram provides."""

import abc
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from qecd._util.arrays import Complexes
from qecd._util.tables import html_table
from qecd._util.validation import shown
from qecd.algebra.observable import Observable
from qecd.algebra.probes import observable_distance
from qecd.errors import InputError, MissingHookError
from qecd.registers.distance import tensor_distance
from qecd.registers.tensors import Operator, TensorSum

STATES = "states"
OBSERVABLES = "observables"

Probes: TypeAlias = Iterable[Any] | Mapping[str, Any]


class Level(abc.ABC):
    """One row of the paper's Fig. 2: states, observables, their dynamics, and expectations.

    Each level computes its dynamics in its own terms. That is what gives a square of the diagram
    two different paths, and a check something to find.

    A level also supplies what its checks need: probe states and observables, probe times, and a
    distance. A map from a level with no probes is unverified.
    """

    @abc.abstractmethod
    def evolve(self, state: Any, t: float) -> Any:
        """Return the state after time t."""

    @abc.abstractmethod
    def evolve_observable(self, observable: Any, t: float) -> Any:
        """Return the observable that measures now what this one would measure after time t."""

    @abc.abstractmethod
    def expectation(self, observable: Any, state: Any) -> complex:
        """Return the mean of the observable in the state: a float, unless it is complex."""

    def as_state(self, value: Any) -> Any:
        """Return ``value`` as a state of this level, or raise an ``InputError``."""
        return value

    def as_observable(self, value: Any) -> Any:
        """Return ``value`` as an observable of this level, or raise an ``InputError``."""
        return value

    def probe_states(self) -> Probes:
        """Return a few states at which to test the maps that start here.

        Give a list, or a dict whose keys name them in messages. Use the same ones each time, and
        none that is symmetric or at rest, since those hide mistakes.
        """
        return ()

    def probe_observables(self) -> Probes:
        """Return a few observables, as :meth:`probe_states` does states."""
        return ()

    def probe_times(self) -> Sequence[float]:
        """Return a few times, over which the probes change visibly.

        By default they are those of the level's attribute ``system``, if that is a level.
        """
        system = getattr(self, "system", None)
        return system.probe_times() if isinstance(system, Level) and system is not self else ()

    def probe_distance(self, first: Any, second: Any) -> float:
        """Return how far apart two states, or two observables, are: about 1 if unrelated.

        The default takes a ``State``, an ``Operator``, an ``Observable`` or an array of numbers.
        It gives the largest difference between entries, relative to their size.
        """
        if isinstance(first, TensorSum):
            return tensor_distance(first, second)
        if isinstance(first, Observable):
            return observable_distance(first, second)
        try:
            return _array_distance(np.asarray(first, complex), np.asarray(second, complex))
        except (TypeError, ValueError):
            raise MissingHookError(
                f"{self} cannot compare values such as {shown(first)}, so nothing was checked. "
                "Give it a method probe_distance(first, second)."
            ) from None

    def evolution_error(self, value: Any, t: float) -> float:
        """Return how far this level's own numerical error can move a probe by time t.

        The checks allow that much, in :meth:`probe_distance`. The default is 0.
        """
        return 0.0

    def evolve_probe(self, column: str, value: Any, t: float) -> Any:
        """Return a probe from either column after time t."""
        return self.evolve(value, t) if column == STATES else self.evolve_observable(value, t)

    def probe_harmonic(self) -> int:
        """Return how many times over an error in an angle can show in :meth:`probe_distance`."""
        return 2

    def expectation_error(self, above: "Level", f: Observable) -> float:
        """Bound what coming down to this level does to the mean of f, whatever the map."""
        return 0.0

    def __str__(self) -> str:
        return type(self).__name__

    def _repr_html_(self) -> str:
        return html_table((str(self), ""), self._facts().items(), left=2)

    def _facts(self) -> dict[str, str]:
        """Return what a notebook shows of this level."""
        return {}


def looks_like_observable(value: Any) -> bool:
    """Tell whether this is a formula, a function or an operator."""
    return isinstance(value, str | Operator) or callable(value)


def require_no_observable(state: Any) -> None:
    """Raise if what was given to ``evolve`` belongs in the other column."""
    if looks_like_observable(state):
        raise InputError(
            f"evolve takes a state, but {shown(state)} is an observable. Use evolve_observable."
        )


def _array_distance(first: Complexes, second: Complexes) -> float:
    if first.shape != second.shape:
        return math.inf
    size = max(np.abs(first).max(), np.abs(second).max())
    return float(np.abs(first - second).max() / (size or 1))
