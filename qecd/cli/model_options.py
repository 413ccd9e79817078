"""The options that describe a model, which several commands share."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import click

from qecd.cli.values import NUMBER, NUMBERS, QUBITS
from qecd.embedding.model import PREPARATIONS, QFTS, Embedding, embed
from qecd.errors import InputError
from qecd.levels import TorusRotation
from qecd.report import unchecked

Command: TypeAlias = Callable[..., None]


def choice_option(
    name: str, choices: Sequence[str], help_text: str
) -> Callable[[Command], Command]:
    """Return an option whose default is the first of its choices."""
    kind = click.Choice(choices, case_sensitive=False)
    return click.option(name, type=kind, default=choices[0], show_default=True, help=help_text)


_OPTIONS = (
    click.option(
        "--frequencies",
        type=NUMBERS,
        required=True,
        help="The rate of each angle of the torus, in radians per unit of time.",
    ),
    click.option(
        "--qubits", type=QUBITS, required=True, help="A total, or one count for each angle."
    ),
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
    choice_option("--qft", QFTS, "The form of the Fourier transform."),
)

start_option = click.option(
    "--x0", type=NUMBERS, required=True, help="The starting angles, in radians."
)


def model_options(command: Command) -> Command:
    """Give a command the model's options, and pass it the model, not yet checked."""

    @functools.wraps(command)
    def with_model(frequencies: list[float], qubits: int | list[int], **options: Any) -> None:
        settings = {name: options.pop(name) for name in ("p", "tau", "preparation", "qft")}
        with unchecked():
            model = embed(TorusRotation(frequencies), qubits, **settings)
        if "x0" in options:
            try:
                model.system.as_state(options["x0"])
            except InputError as error:
                raise click.BadParameter(str(error), param_hint="'--x0'") from None
        command(model, **options)

    decorated: Command = with_model
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated


def checked(model: Embedding) -> Embedding:
    """Check the model. Commands do this after their quicker checks of the other options."""
    return Embedding(model.states, model.observables)
