"""Maps between levels, and their composition."""

import abc
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, overload

import attrs
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression

from qecd._util.tables import format_table, html_table
from qecd._util.validation import require_type, shown
from qecd.algebra.observable import Observable
from qecd.checks.gates import check_gates
from qecd.checks.report import Check, Report, checks_are_on, enforce
from qecd.checks.squares import check_square
from qecd.circuits.route import Route, descend
from qecd.errors import CompositionError, InputError
from qecd.levels.base import OBSERVABLES, STATES, Level, looks_like_observable
from qecd.levels.classical import ClassicalSystem
from qecd.levels.statistical import Measure
from qecd.registers.tensors import State, TensorSum

_HEADER = ("map", "levels", "formula")


class Map(abc.ABC):
    """A vertical arrow of the paper's Fig. 2.

    A subclass gives ``source``, ``target`` and :meth:`apply`. If gates carry it out, it also gives
    a method ``gates()`` that returns them as a ``QuantumCircuit``. ``a >> b`` composes two maps,
    after checking that each commutes with the dynamics.

    Attributes:
        source: The level that it maps from.
        target: The level that it maps to.
        columns: What it acts on: ``("states",)``, ``("observables",)``, or both, the default.
        equation: The paper's number for the square that it must make commute.
        formula: What it does, with the paper's number, as it is to be displayed.
    """

    source: Level
    target: Level
    columns: tuple[str, ...] = (STATES, OBSERVABLES)
    equation: str = ""
    formula: str = ""

    @abc.abstractmethod
    def apply(self, value: Any) -> Any:
        """Map a state or an observable, which has been validated, to the target level."""

    def accept_state(self, value: Any) -> Any:
        """Validate a state for :meth:`apply`. By default only the source's own states will do."""
        if isinstance(value, Measure) and isinstance(self.source, ClassicalSystem):
            raise InputError(
                "x is a measure, but this chain does not pass through the statistical level. "
                "Start it with Dirac >> MeasureEmbedding."
            )
        return self.source.as_state(value)

    def __call__(self, value: Any) -> Any:
        """Validate a state or an observable of the source level, and map it."""
        if self._takes_as_observable(value):
            accept, deliver = self.source.as_observable, self.target.as_observable
        else:
            accept, deliver = self.accept_state, self.target.as_state
        image = self.apply(accept(value))
        if isinstance(image, TensorSum):  # it may still name the level that it came from
            image = attrs.evolve(image, level=None)
        return deliver(image)

    def __rshift__(self, other: "Map") -> "Chain":
        """Compose, from left to right.

        Raises:
            CompositionError: If the levels or the columns do not meet.
            CommutationError: If a square of the result does not commute.
        """
        if not isinstance(other, Map):
            raise CompositionError(
                f"Only a Map can follow {self.display_name()} after >>, got {shown(other)}."
            )
        parts = [as_chain(self), as_chain(other)]
        if self.target != other.source and other.target == self.source:
            raise CompositionError(
                f"{self.display_name()} ends on {self.target}, but {other.display_name()} starts "
                f"on {other.source}. They are in reverse order: >> reads from left to right, so "
                f"write {other.display_name()} >> {self.display_name()}."
            )
        chain = Chain(parts[0].steps + parts[1].steps)
        if not checks_are_on():
            return chain
        pending = [part for part in parts if not part.is_verified]
        enforce(check for part in pending for check in part.run_checks(chain.columns))
        return Chain(chain.steps, is_verified=True)

    def __matmul__(self, other: Any) -> NoReturn:
        name = self.display_name()
        if isinstance(other, Map):
            raise CompositionError(
                "Maps compose with >>, which reads from left to right. For the paper's "
                f"{name} ∘ {other.display_name()}, write {other.display_name()} >> {name}."
            )
        raise CompositionError(f"@ does not apply a map. Call it: {name}(value).")

    def display_name(self) -> str:
        """Return what messages and reports call this map."""
        return type(self).__name__

    def __str__(self) -> str:
        name, ends, formula = self._row()
        return f"{name}: {ends}; {formula}" if formula else f"{name}: {ends}"

    def __repr__(self) -> str:
        return f"<{self}>"

    def _repr_html_(self) -> str:
        return html_table(_HEADER, [self._row()], left=3)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _takes_as_observable(self, value: Any) -> bool:
        """Tell a value's column: by the map's own, by its type, or by which the source accepts."""
        if STATES not in self.columns or OBSERVABLES not in self.columns:
            return STATES not in self.columns
        if isinstance(value, State):
            return False
        if looks_like_observable(value):
            return True
        return not _accepts(self.accept_state, value) and _accepts(self.source.as_observable, value)

    def _row(self) -> tuple[str, str, str]:
        """Return the name, the two levels and the formula."""
        ends = (type(getattr(self, end, None)).__name__ for end in ("source", "target"))
        owner = next(kind for kind in type(self).__mro__ if "formula" in vars(kind))
        is_inherited = self.formula and type(self).apply is not getattr(owner, "apply", None)
        formula = f"in place of {self.formula}" if is_inherited else self.formula
        return self.display_name(), " → ".join(ends), formula

    def check(self) -> Report:
        """Check this map's squares, and its gates if it has any. A failure does not raise."""
        return Report(tuple(self.run_checks(self.columns)))

    def square_bound(self, value: Any, t: float) -> float:
        """Return how far the two paths round the square may differ, for a probe and a time.

        The default is 0, for a map that commutes exactly. Derive any other; do not tune it.
        """
        return 0.0

    def expectation_bound(self, f: Observable) -> float:
        """Return how far this map may move the mean of a classical observable f.

        The default is 0, but for a map from the RKHS to matrices, which gets the bound on (45).
        """
        return self.target.expectation_error(self.source, f)

    def run_checks(self, columns: tuple[str, ...]) -> Iterator[Check]:
        """Check the square in each of these columns, and the gates."""
        for column in columns:
            yield check_square(self, column)
        if hasattr(self, "gates"):
            yield check_gates(self)

    def commutes_by_definition(self) -> bool:
        """Tell whether both paths round the square run the same code."""
        return False


@attrs.frozen(repr=False)
class Chain(Map):
    """Maps applied one after another, as ``>>`` composes them. It can be indexed and sliced.

    Attributes:
        steps: The maps, none of which is a chain.
    """

    steps: tuple[Map, ...] = attrs.field(converter=tuple[Map, ...])
    is_verified: bool = attrs.field(default=False, kw_only=True, eq=False)  # by >>
    source: Level = attrs.field(init=False)
    target: Level = attrs.field(init=False)
    columns: tuple[str, ...] = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        if not self.steps:
            raise CompositionError("A chain needs at least one map.")
        for step in self.steps:
            _require_ends(step)
        for first, second in itertools.pairwise(self.steps):
            _require_meeting(first, second)
        columns = tuple(
            column
            for column in (STATES, OBSERVABLES)
            if all(column in step.columns for step in self.steps)
        )
        if not columns:
            acts = "; ".join(
                f"{step.display_name()} on {' and '.join(step.columns)}" for step in self.steps
            )
            raise CompositionError(
                f"These maps act on different columns of the diagram: {acts}. Build one chain for "
                "states and one for observables."
            )
        object.__setattr__(self, "source", self.steps[0].source)
        object.__setattr__(self, "target", self.steps[-1].target)
        object.__setattr__(self, "columns", columns)

    def accept_state(self, value: Any) -> Any:  # noqa: D102
        # A measure is validated by the step at which it enters.
        return value if isinstance(value, Measure) else self.steps[0].accept_state(value)

    def apply(self, value: Any) -> Any:
        """Apply each step in turn. A measure joins in at the statistical level."""
        return descend(self.steps, value)

    def circuit(self, x: Any, t: float | ParameterExpression = 0.0) -> QuantumCircuit:
        """Return the measured circuit that this chain of states describes.

        It prepares the chain's image of x, evolves it for time t just before the change of basis,
        applies the gates of the remaining maps, and measures qubit q into bit q.
        """
        return Route(self).program(x).circuit(t)

    def __len__(self) -> int:
        return len(self.steps)

    def __iter__(self) -> Iterator[Map]:
        return iter(self.steps)

    @overload
    def __getitem__(self, position: int) -> Map: ...
    @overload
    def __getitem__(self, position: slice) -> "Chain": ...
    def __getitem__(self, position: int | slice) -> Map:
        return Chain(self.steps[position]) if isinstance(position, slice) else self.steps[position]

    def display_name(self) -> str:  # noqa: D102
        return " >> ".join(step.display_name() for step in self.steps)

    __str__ = display_name

    def __repr__(self) -> str:
        table = format_table(_HEADER, [step._row() for step in self.steps], left=3)
        return f"Chain of {' and '.join(self.columns)}\n{table}"

    def _repr_html_(self) -> str:
        rows = [step._row() for step in self.steps]
        return html_table(_HEADER, rows, left=3, caption=f"Chain of {' and '.join(self.columns)}")

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def run_checks(self, columns: tuple[str, ...]) -> Iterator[Check]:
        """Check each step. Squares that commute stack into a rectangle that commutes."""
        for step in self.steps:
            yield from step.run_checks(columns)


def as_chain(arrow: Map) -> Chain:
    """Return a chain as it is, and a single map as a chain of one."""
    return arrow if isinstance(arrow, Chain) else Chain((arrow,))


def require_built_on(arrow: Map, source_kind: type, target_kind: type, parent: str) -> None:
    """Raise unless the map's levels are of these kinds, and share the level named ``parent``."""
    require_type(f"The source of {arrow.display_name()}", arrow.source, source_kind)
    require_type(f"The target of {arrow.display_name()}", arrow.target, target_kind)
    if getattr(arrow.target, parent) != getattr(arrow.source, parent, arrow.source):
        raise CompositionError(
            f"The two levels of {arrow.display_name()} do not belong together: {arrow.source!r} "
            f"and {arrow.target!r}. Build the second from the same {parent}."
        )


def _accepts(validate: Callable[[Any], Any], value: Any) -> bool:
    try:
        validate(value)
    except InputError:
        return False
    return True


def _require_ends(step: Map) -> None:
    for end in ("source", "target"):
        if not isinstance(getattr(step, end, None), Level):
            raise CompositionError(
                f"{step.display_name()} has no {end}. Set its attribute {end} to a Level."
            )


def _require_meeting(first: Map, second: Map) -> None:
    if first.target != second.source:
        describe = repr if type(first.target) is type(second.source) else str
        raise CompositionError(
            f"{first.display_name()} ends on {describe(first.target)}, but {second.display_name()} "
            f"starts on {describe(second.source)}. Put a map between them, or build both on the "
            "same level."
        )
