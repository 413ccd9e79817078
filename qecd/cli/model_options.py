"""The options that describe a system and a model, which several commands share."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import click

from qecd.cli.systems import SYSTEM
from qecd.cli.values import NUMBER, NUMBERS, QUBITS
from qecd.embedding.model import PREPARATIONS, QFTS, Embedding, embed
from qecd.errors import InputError
from qecd.levels import ClassicalSystem, TorusRotation
from qecd.report import unchecked

Command: TypeAlias = Callable[..., None]
Decorator: TypeAlias = Callable[[Command], Command]


def all_of(*decorators: Decorator) -> Decorator:
    """Combine options into one decorator. The help lists them in this order."""
    return lambda command: functools.reduce(lambda c, add: add(c), reversed(decorators), command)


def choice_option(name: str, choices: Sequence[str], help_text: str) -> Decorator:
    """Return an option whose default is the first of its choices."""
    kind = click.Choice(choices, case_sensitive=False)
    return click.option(name, type=kind, default=choices[0], show_default=True, help=help_text)


own_system_option = click.option(
    "--system", type=SYSTEM, help="A ClassicalSystem of your own. This runs FILE."
)
start_option = click.option(
    "--x0", type=NUMBERS, required=True, help="The starting state; for a torus, angles in radians."
)
method_options = all_of(
    click.option(
        "--p",
        type=NUMBER,
        default=0.25,
        show_default=True,
        help="The kernel's exponent, in (0, 1).",
    ),
    click.option(
        "--tau",
        type=NUMBER,
        default=0.25,
        show_default=True,
        help="The kernel's locality, above 0.",
    ),
    choice_option("--preparation", PREPARATIONS, "Exact magnitudes, or flat ones with no CNOT."),
    choice_option("--qft", QFTS, "With two-qubit gates, or with measurements fed forward."),
)


def system_options(command: Command) -> Command:
    """Give a command the ways to name a system, and pass it the system."""

    @click.option(
        "--frequencies",
        type=NUMBERS,
        help="The rate of each angle of a torus, in radians per unit of time.",
    )
    @own_system_option
    @functools.wraps(command)
    def with_system(
        frequencies: list[float] | None, system: ClassicalSystem | None, **options: Any
    ) -> None:
        if (frequencies is None) == (system is None):
            raise click.UsageError("Give one of --frequencies and --system.")
        command(system=TorusRotation(frequencies) if system is None else system, **options)

    return with_system


def model_options(command: Command) -> Command:
    """Give a command the model's options, and pass it the model, not yet checked."""

    @system_options
    @click.option(
        "--qubits", type=QUBITS, required=True, help="A total, or one count for each angle."
    )
    @method_options
    @functools.wraps(command)
    def with_model(system: ClassicalSystem, qubits: int | list[int], **options: Any) -> None:
        settings = {name: options.pop(name) for name in ("p", "tau", "preparation", "qft")}
        with unchecked():
            model = embed(system, qubits, **settings)
        if "x0" in options:
            try:
                system.as_state(options["x0"])
            except InputError as error:
                raise click.BadParameter(str(error), param_hint="'--x0'") from None
        command(model, **options)

    return with_model


def checked(model: Embedding) -> Embedding:
    """Check the model. Commands do this after their quicker checks of the other options."""
    return Embedding(model.states, model.observables)
