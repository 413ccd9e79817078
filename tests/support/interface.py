"""Describe the public interface as JSON data, and compare it with that of a release.

To guard a new release, run this at its commit:
python tests/support/interface.py > tests/fixtures/NAME.json
"""

import importlib
import inspect
import json
import re

import click
from paths import ROOT

import qecd
from qecd.cli import main

API_PAGE = ROOT / "docs/reference/api.md"
ENTRY = re.compile(r"^\.\. auto(\w+):: ([\w.]+)(\(\))?.*(?:\n +:members: (.*))?", re.M)
OPERATORS = "add radd sub rsub mul rmul neg rshift bool call len iter getitem".split()  # noqa: SIM905
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def parameters(function):
    """Return the name, the kind and the default of each parameter, or None for a plain value."""
    if not callable(function):
        return None
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:  # an exception that has the constructor of its built-in base
        return None
    return [[p.name, p.kind.name, default_of(p)] for p in listed]


def default_of(parameter):
    if parameter.default is parameter.empty:
        return None
    return re.sub(r" at 0x\w+", "", repr(parameter.default))


def has_member(kind, name):
    """Look on the class, among its annotations, and among what its methods assign."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("qecd")]
    return (
        hasattr(kind, name)
        or any(name in inspect.get_annotations(base) for base in ours)
        or any(f"self.{name} = " in inspect.getsource(base) for base in ours)
    )


def describe_class(kind, listed, is_constructed):
    attributes = re.search(r"Attributes:\n((?: +.*\n?)*)", inspect.getdoc(kind))
    documented = re.findall(r"^    (\w+):", attributes[1], re.M) if attributes else []
    abstract = sorted(getattr(kind, "__abstractmethods__", ()))
    operators = [f"__{name}__" for name in OPERATORS if f"__{name}__" in dir(kind)]
    names = [n for n in (*listed, *documented, *abstract, *operators) if has_member(kind, n)]
    return {
        "parameters": parameters(kind) if is_constructed else None,
        "bases": [base.__name__ for base in kind.__mro__[1:] if is_public(base)],
        "abstract": abstract,
        "members": {name: parameters(getattr(kind, name, None)) for name in sorted(set(names))},
    }


def is_public(kind):
    modules = (qecd, qecd.levels, qecd.maps)
    return kind.__module__ == "builtins" or any(kind.__name__ in m.__all__ for m in modules)


def describe_names():
    names = {}
    for directive, name, hides_constructor, members in ENTRY.findall(API_PAGE.read_text("utf-8")):
        if directive == "module":
            module = importlib.import_module(name)
            continue
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        if directive == "function":
            names[path] = {"parameters": parameters(value)}
        else:
            listed = members.split(", ") if members else []
            names[path] = describe_class(value, listed, not hides_constructor)
    return names


def describe_flag(option):
    default = option.to_info_dict()["default"]
    return {
        "required": option.required,
        "multiple": option.multiple,
        "is_flag": getattr(option, "is_flag", False),
        "default": default if isinstance(default, str | int | float) else None,
        "choices": list(getattr(option.type, "choices", ())),
    }


def describe_commands():
    return {
        name: {
            flag: describe_flag(option)
            for option in command.get_params(click.Context(command))
            for flag in option.opts + option.secondary_opts
        }
        for name, command in {"": main, **main.commands}.items()
    }


def broken_calls(released, current):
    """Yield each reason why a call that fits the released parameters may not fit the current."""
    if released is None:
        return
    current = current or []
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(current)}
    for place, (name, kind, default) in enumerate(released):
        if name not in now:
            yield f"lost the parameter {name}"
        elif kind in POSITIONAL and now[name][:2] != (place, kind):
            yield f"moved the parameter {name}"
        elif default is not None and now[name][2] != default:
            yield f"changed the default of {name}"
    for name, kind, default in current:
        is_new = name not in [old for old, *_ in released]
        if is_new and default is None and not kind.startswith("VAR"):
            yield f"requires the new parameter {name}"


def broken_name(path, released):
    """Yield each way in which a function or a class no longer does what was released."""
    module, _, name = path.rpartition(".")
    if (value := getattr(importlib.import_module(module), name, None)) is None:
        yield "is gone"
        return
    yield from broken_calls(released["parameters"], parameters(value))
    if "members" not in released:
        return
    for base in set(released["bases"]) - {base.__name__ for base in value.__mro__}:
        yield f"is no longer a {base}"
    for method in set(getattr(value, "__abstractmethods__", ())) - set(released["abstract"]):
        yield f"requires subclasses to have {method}"
    for member, signature in released["members"].items():
        if not has_member(value, member):
            yield f"lost {member}"
        else:
            faults = broken_calls(signature, parameters(getattr(value, member, None)))
            yield from (f"{fault} in {member}" for fault in faults)


def broken_flags(released, current):
    """Yield each way in which a command no longer takes what was released."""
    for flag, old in released.items():
        if (new := current.get(flag)) is None:
            yield f"lost {flag}"
        elif (
            (new["is_flag"], new["default"]) != (old["is_flag"], old["default"])
            or (new["required"] and not old["required"])
            or (old["multiple"] and not new["multiple"])
            or not set(old["choices"]) <= set(new["choices"])
        ):
            yield f"changed {flag}"
    for flag, new in current.items():
        if new["required"] and flag not in released:
            yield f"requires the new {flag}"


def one_entry_a_line(entries):
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items()]
    return "{\n" + ",\n".join(lines) + "\n}"


if __name__ == "__main__":
    names, commands = map(one_entry_a_line, (describe_names(), describe_commands()))
    print(f'{{"names": {names},\n"commands": {commands}}}')
