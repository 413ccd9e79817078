"""The options that describe a system and a model, which several commands share."""

import functools
from collections.abc import Sequence
from typing import Any

import click

from qecd._util.validation import Default
from qecd.checks.report import enforce, unchecked
from qecd.checks.systems import check_system
from qecd.cli.fits import load_fit
from qecd.cli.guard import INPUT, FileType
from qecd.cli.systems import build_system, files_named
from qecd.cli.values import NUMBER, NUMBERS, QUBITS, TEXT, Callback, Decorator, all_of
from qecd.embedding.embed import BASES, PREPARATIONS, QFTS, embed
from qecd.embedding.model import Embedding
from qecd.errors import InputError
from qecd.levels import ClassicalSystem, Measure, TorusRotation
from qecd.systems import Attractor
from qecd.systems.storage import NAMED


def marked(context: click.Context, option: click.Parameter, value: str) -> str:
    """Mark the value of an option that was left out, so that the system may prefer another."""
    source = context.get_parameter_source(str(option.name))
    return Default(value) if source is click.core.ParameterSource.DEFAULT else value


def choice_option(name: str, choices: Sequence[str], help_text: str) -> Decorator:
    """Return an option whose default is the first of its choices."""
    kind = click.Choice(choices, case_sensitive=False)
    return click.option(
        name, type=kind, default=choices[0], show_default=True, callback=marked, help=help_text
    )


named_system_options = all_of(
    click.option(
        "--system",
        type=FileType("system", paths=files_named),
        metavar="NAME|FILE.json|FILE.py:NAME",
        help=f"One of {', '.join(NAMED)}; a file that system.save wrote; or a system "
        "of your own, which runs FILE.py. Commas join several into a product.",
    ),
    click.option(
        "--param",
        "parameters",
        type=TEXT,
        metavar="NAME=VALUE",
        multiple=True,
        help="A parameter of that system. In a product, 2.NAME=VALUE sets one of the second.",
    ),
    click.option("--fit", "fit_file", type=INPUT, help='A fit that "qecd fit --out" wrote.'),
)
start_option = all_of(
    click.option(
        "--x0",
        type=NUMBERS,
        help="The starting state, if not the system's own. Angles are in radians. With delays, "
        "give the latest rows, oldest first.",
    ),
    click.option(
        "--near", is_flag=True, help="Start from the point of the torus that stands for --x0."
    ),
    click.option(
        "--noise",
        type=NUMBERS,
        help="For an attractor: the standard deviation of the error in --x0; or one a column.",
    ),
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
    choice_option(
        "--preparation",
        PREPARATIONS,
        "Exact magnitudes, or flat ones with no CNOT, as an attractor takes.",
    ),
    choice_option("--qft", QFTS, "With two-qubit gates, or with measurements fed forward."),
)


def named_system(name: str | None, parameters: Sequence[str]) -> ClassicalSystem | None:
    """Return what --system and --param describe, or ``None`` if they were left out."""
    if name is None and parameters:
        raise click.UsageError("--param sets a parameter of --system. Give that too.")
    return None if name is None else build_system(name, parameters)


def system_options(command: Callback) -> Callback:
    """Give a command the ways to name a system, and pass it the system."""

    @click.option(
        "--frequencies",
        type=NUMBERS,
        help="The rate of each angle of a torus, in radians per unit of time.",
    )
    @named_system_options
    @functools.wraps(command)
    def with_system(
        frequencies: list[float] | None,
        system: str | None,
        parameters: Sequence[str],
        **options: Any,
    ) -> None:
        fit = load_fit(options["fit_file"])
        if [frequencies, system, fit].count(None) != 2:
            raise click.UsageError("Give one of --frequencies, --system and --fit.")
        if fit and options.get("x0", ()) is None:
            options["x0"] = fit.initial_state
        named = named_system(system, parameters) or (fit and fit.system)
        command(system=named or TorusRotation(frequencies or ()), **options)

    return with_system


def model_options(command: Callback) -> Callback:
    """Give a command the model's options, and pass it the model, not yet checked."""

    @system_options
    @click.option(
        "--qubits",
        type=QUBITS,
        help="A total, or one count for each angle. An attractor knows those of its loop.",
    )
    @method_options
    @choice_option("--basis", BASES, "The paper's, or one that is learned from an attractor.")
    @functools.wraps(command)
    def with_model(system: ClassicalSystem, qubits: Any, **options: Any) -> None:
        is_learned = options["basis"] == "kernel"
        if not (qubits or is_learned):
            qubits = getattr(system, "n_qubits", None)
        if qubits is None:
            raise click.UsageError("Missing option '--qubits'.")
        settings = {name: options.pop(name) for name in ("p", "tau", "preparation", "qft", "basis")}
        with unchecked():
            model = embed(system, qubits, **settings)
        if "x0" in options:
            given, is_rough, noise = options["x0"], options.pop("near"), options.pop("noise")
            start = _start(system, given, noise, is_rough=is_rough)
            # A learned basis needs no analogues for a state that is known.
            options["x0"] = given if is_learned and given and not noise else start
        command(model, **options)

    return with_model


def _start(
    system: ClassicalSystem, given: list[float] | None, noise: list[float] | None, *, is_rough: bool
) -> Any:
    if noise and not (given and isinstance(system, Attractor)):
        raise click.UsageError("--noise goes with an attractor and --x0.")
    start = getattr(system, "initial_state", None) if given is None else given
    if start is None:
        raise click.UsageError("Missing option '--x0'.")
    enforce(check_system(system))  # or a fault of the system would be blamed on the start
    if isinstance(start, Measure):
        return start
    try:
        if noise and isinstance(system, Attractor):
            return system.near(start, noise=noise if len(noise) > 1 else noise[0])
        if is_rough or isinstance(system, Attractor):  # no new state is on an attractor's loop
            return system.near(start)
        return system.as_state(start)
    except InputError as error:
        message = str(error).replace("Start from system.near(x),", "Add --near, for")
        message = message.replace("near(x, noise=...)", "--noise")
        hint = ["--x0", "--noise"] if noise else ["--x0"]
        raise click.BadParameter(message, param_hint=hint) from None


def checked(model: Embedding) -> Embedding:
    """Check the model. Commands do this after their quicker checks of the other options."""
    return Embedding(model.states, model.observables)
