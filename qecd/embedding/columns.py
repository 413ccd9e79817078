"""The two columns of a model, and how that of observables follows from that of states."""

from qecd import koopman, levels, maps
from qecd._util.validation import require_type
from qecd.errors import CompositionError
from qecd.levels.base import OBSERVABLES, STATES
from qecd.levels.quantum import QuantumLevel
from qecd.maps.base import as_chain


def both_columns(states: maps.Map, observables: maps.Map | None) -> tuple[maps.Chain, maps.Chain]:
    """Return a chain of states and one of observables that start and end on the same levels."""
    left = _column(states, STATES)
    right = _observables_for(left) if observables is None else _column(observables, OBSERVABLES)
    for end in ("source", "target"):
        if getattr(left, end) != getattr(right, end):
            raise CompositionError(
                f"The two chains must have the same {end}, but states has "
                f"{getattr(left, end)!r} and observables has {getattr(right, end)!r}."
            )
    return left, right


def _column(arrow: maps.Map, column: str) -> maps.Chain:
    require_type(column, arrow, maps.Map)
    chain = as_chain(arrow)
    if column not in chain.columns or not isinstance(chain.source, levels.ClassicalSystem):
        raise CompositionError(
            f"{column} must be a chain that acts on {column} and starts on the classical level, "
            f"got {chain!r}."
        )
    return chain


def _observables_for(states: maps.Chain) -> maps.Chain:
    partners = [partner for step in states if (partner := _partner(step)) is not None]
    if not partners:
        raise CompositionError(
            f"The chain {states} reaches no quantum level. Extend it with MeasureEmbedding."
        )
    return maps.Chain(tuple(partners))


def _partner(step: maps.Map) -> maps.Map | None:
    """Return the map beside this one in the paper's Fig. 2, or ``None`` if it needs none."""
    match step:
        case maps.Dirac() | maps.Preparation():  # the observables stay as they are
            return None
        case maps.FeatureMap() | maps.MeasureEmbedding():
            return maps.ObservableMap(step.target.system, step.target)
        case maps.StateProjection():
            return maps.ObservableProjection(step.source, step.target)
        case koopman.BumpMap():
            return koopman.LandmarkProjection(step.source, step.target)
        case _ if OBSERVABLES in step.columns and isinstance(step.source, QuantumLevel):
            return step
    raise CompositionError(
        f"{step.display_name()} has no partner for observables, since it is none of the paper's "
        "maps and no subclass of one. Compose the chain of observables too, and give both: "
        "Embedding(states, observables)."
    )
