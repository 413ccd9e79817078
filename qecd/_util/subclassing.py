"""Let a plain subclass of one of our frozen classes keep parameters of its own."""

import functools
from typing import Any, TypeVar

import attrs

ClassT = TypeVar("ClassT", bound=type)
ValueT = TypeVar("ValueT")


def extensible(cls: ClassT) -> ClassT:
    """Let a subclass's ``__init__`` set new attributes, each once, and keep them in copies.

    A frozen attrs class would refuse them, and would leave them out of a pickle.
    """
    methods = {"__setattr__": _set_once, "__getstate__": parameters_of, "__setstate__": _restore}
    for name, method in methods.items():
        setattr(cls, name, method)
    return cls


def parameters_of(value: Any) -> dict[str, Any]:
    """Return an object's fields and its plain attributes, without what it has cached."""
    kind = type(value)
    fields = attrs.fields_dict(kind) if attrs.has(kind) else {}
    names = [*fields, *getattr(value, "__dict__", ())]
    return {
        name: getattr(value, name)
        for name in names
        if not isinstance(getattr(kind, name, None), functools.cached_property)
        and hasattr(value, name)
    }


def copy_with(value: ValueT, **changes: Any) -> ValueT:
    """Return an object of the same class, whatever its constructor takes, with nothing cached."""
    copy = object.__new__(type(value))
    _restore(copy, parameters_of(value) | changes)
    return copy


def _set_once(self: Any, name: str, value: Any) -> None:
    if name in parameters_of(self):
        error = attrs.exceptions.FrozenInstanceError()
        error.add_note(
            f"{type(self).__name__} already has its {name}, on which other values rest. Give it "
            "to the constructor of a new one."
        )
        raise error
    object.__setattr__(self, name, value)


def _restore(self: Any, parameters: dict[str, Any]) -> None:
    for name, value in parameters.items():
        object.__setattr__(self, name, value)
