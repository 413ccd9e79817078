"""What every level of the diagram provides."""

import abc
from typing import Any

from qecd._util.tables import html_table


class Level(abc.ABC):
    """One row of the paper's Fig. 2: states, observables, their dynamics, and expectations.

    Each level computes its dynamics in its own terms. That is what gives a square of the diagram
    two different paths, and a check something to find.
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

    def __str__(self) -> str:
        return type(self).__name__

    def _repr_html_(self) -> str:
        return html_table((str(self), ""), self._facts().items(), left=2)

    def _facts(self) -> dict[str, str]:
        """Return what a notebook shows of this level."""
        return {}
