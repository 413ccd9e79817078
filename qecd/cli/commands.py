"""The commands. Exit status: 0, 1 when a check or a run fails, 2 for bad input."""

import functools
import io
import sys
import warnings
from collections.abc import Callable
from typing import Any

import click

from qecd._util.files import as_path, require_writable
from qecd.circuits.storage import to_qasm
from qecd.cli import assimilation, estimates, fits, output, runs, scores
from qecd.cli.guard import Command, FileType
from qecd.cli.model_options import (
    checked,
    method_options,
    model_options,
    start_option,
    system_options,
)
from qecd.cli.values import NUMBER, TEXT
from qecd.embedding.model import Embedding
from qecd.embedding.resources import resources as find_resources
from qecd.errors import WARNINGS, InputError, QECDError
from qecd.levels import ClassicalSystem, Mixture


class _BadInput(click.ClickException):
    exit_code = 2


def _warner() -> Callable[..., None]:
    """Return a function that shows warnings, each of them once."""
    note = functools.cache(output.note)
    return lambda message, *where, **more: note(f"Warning: {message}")


class _Commands(click.Group):
    """Turns the library's errors and warnings into messages and exit statuses."""

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8")  # a pipe's default may have no θ
        try:
            with warnings.catch_warnings():
                for category in WARNINGS:
                    warnings.simplefilter("always", category)
                warnings.showwarning = _warner()
                return super().invoke(ctx)
        except BrokenPipeError:
            raise  # Click ends quietly on this
        except (QECDError, OSError) as error:
            has_failed = isinstance(error, QECDError) and not isinstance(error, InputError)
            raise (click.ClickException if has_failed else _BadInput)(str(error)) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="qecd", prog_name="qecd")
def main() -> None:
    """Embed classical dynamics in a quantum computer.

    Start with "qecd reproduce". Any number may be a formula, such as 3*sqrt(2)*pi.
    """


@main.command(cls=Command)
@click.option(
    "--out",
    type=FileType("directory", is_written=True),
    default="reproduction",
    show_default=True,
    help="The folder for the page and the figures.",
)
def reproduce(out: str) -> None:
    """Redo the paper's figures and tables.

    This prints the tables, and writes the figures and a page, index.html, that shows them all.
    """
    from qecd.reproduction import page  # matplotlib is slow to load

    folder = as_path("--out", out)
    if folder.is_file():
        raise InputError(f"--out must be a folder, but {out!r} is a file. Name another.")
    folder.mkdir(parents=True, exist_ok=True)
    require_writable(folder / "index.html")
    tables, files = page.reproduce()
    click.echo("\n\n\n".join(map(str, tables)))
    for name, content in files.items():
        output.write(str(folder / name), content)


@main.command(cls=Command)
@model_options
def check(model: Embedding, fit_file: str | None) -> None:
    """Check each identity of a model's diagram."""
    report = model.check()
    click.echo(report)
    sys.exit(0 if report.ok else 1)


@main.command(cls=Command)
@model_options
@start_option
@click.option("--time", type=NUMBER, required=True, help="How long to evolve.")
@click.option("--qasm", type=output.OUTPUT, help="Write OpenQASM 3 here; - prints it instead.")
def circuit(model: Embedding, x0: Any, fit_file: str | None, time: float, qasm: str | None) -> None:
    """Draw the circuit for one starting point and one time."""
    if isinstance(x0, Mixture):
        output.note("The start is a mixture. This is the circuit of its heaviest point.")
        x0 = x0.components[x0.weights.index(max(x0.weights))]
    measured = checked(model).circuit(x0, time)
    if qasm:
        output.write(qasm, to_qasm(measured).encode())
    if qasm != output.STANDARD_OUTPUT:
        click.echo(measured.draw("text", fold=None if sys.stdout.isatty() else -1))


@main.command(cls=Command)
@system_options
@click.option("--observable", type=TEXT, metavar="FORMULA", help="What is to be estimated.")
@click.option(
    "--tolerance", type=NUMBER, default=0.01, show_default=True, help="The error allowed."
)
@click.option("--backend", type=TEXT, metavar="NAME", help="Count the gates for this device.")
@method_options
def resources(
    system: ClassicalSystem, observable: str | None, fit_file: str | None, **options: Any
) -> None:
    """Show the qubits, shots and gates that an accuracy costs."""
    f, *others = estimates.observables_of(
        system, [observable] if observable else [], fits.load_fit(fit_file)
    )
    if others:
        raise click.UsageError("The fit has several columns. Name one with --observable.")
    click.echo(find_resources(system, f, **options))


main.add_command(fits.fit)
main.add_command(scores.hindcast)
main.add_command(assimilation.assimilate)
main.add_command(runs.run)
main.add_command(runs.attach)
main.add_command(estimates.estimate)
