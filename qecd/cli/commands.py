"""The commands. Exit status: 0, 1 when a check or a run fails, 2 for bad input."""

import io
import sys
from pathlib import Path
from typing import Any

import click
from qiskit import qasm3

from qecd import paper
from qecd.cli import output
from qecd.cli.model_options import checked, choice_option, model_options, start_option
from qecd.cli.values import NUMBER, SEED, SHOTS, TIMES
from qecd.embedding.model import BACKENDS, DEFAULT_SHOTS, READOUTS, Embedding
from qecd.errors import InputError, QECDError
from qecd.execution.progress import track
from qecd.tables import format_series


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    """Turns the library's errors into messages and exit statuses."""

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8")  # a pipe's default may have no θ
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # Click ends quietly on this
        except (InputError, OSError) as error:
            raise _BadInput(str(error)) from error
        except QECDError as error:
            raise click.ClickException(str(error)) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="qecd", prog_name="qecd")
def main() -> None:
    """Embed quasiperiodic classical dynamics in a quantum computer.

    Start with "qecd reproduce". Any number may be a formula, such as 3*sqrt(2)*pi.
    """


@main.command()
@click.option(
    "--out",
    type=click.Path(file_okay=False, writable=True, path_type=Path),
    default="reproduction",
    show_default=True,
    help="The folder for the figures.",
)
def reproduce(out: Path) -> None:
    """Run the paper's experiments on Aer.

    This prints a table of their errors, and draws a figure for each.
    """
    from qecd import figures  # matplotlib is slow to load

    out = out.expanduser()
    out.mkdir(parents=True, exist_ok=True)
    experiments = track(paper.EXPERIMENTS, len(paper.EXPERIMENTS), "Experiments", None)
    results = [experiment.perform() for experiment in experiments]
    click.echo(paper.error_table(results))
    for result in results:
        path = out / f"{result.experiment.space}-n{result.experiment.n_qubits}.png"
        output.write(str(path), figures.render(figures.experiment_figure(result), "png"))


@main.command()
@model_options
def check(model: Embedding) -> None:
    """Check each identity of a model's diagram."""
    report = model.check()
    click.echo(report)
    sys.exit(0 if report.ok else 1)


@main.command()
@model_options
@start_option
@click.option("--time", type=NUMBER, required=True, help="How long to evolve.")
@click.option("--qasm", type=output.OUTPUT, help="Write OpenQASM 3 here; - prints it instead.")
def circuit(model: Embedding, x0: list[float], time: float, qasm: str | None) -> None:
    """Draw the circuit for one starting point and one time."""
    measured = checked(model).circuit(x0, time)
    if qasm != output.STANDARD_OUTPUT:
        click.echo(measured.draw("text", fold=None if sys.stdout.isatty() else -1))
    if qasm:
        # With constants on, the exporter snaps small angles to multiples of π.
        output.write(qasm, qasm3.dumps(measured, disable_constants=True).encode())


@main.command()
@model_options
@start_option
@click.option(
    "--times", type=TIMES, required=True, help="A range, which includes STOP, or a list of times."
)
@click.option(
    "--observable",
    "formulas",
    metavar="FORMULA",
    multiple=True,
    required=True,
    help="A function of theta1, theta2, ... Repeat it for more; one run serves them all.",
)
@click.option(
    "--shots", type=SHOTS, default=DEFAULT_SHOTS, show_default=True, help="Shots for each time."
)
@choice_option("--backend", BACKENDS, "Where the circuits run.")
@choice_option("--readout", READOUTS, "How outcomes become estimates.")
@click.option("--seed", type=SEED, help="Makes the run repeatable.")
@click.option("--csv", type=output.OUTPUT, help="Write CSV here; - prints it instead of the table.")
@click.option("--plot", type=output.PLOT, help="Draw the estimates in this PNG, SVG or PDF file.")
def run(
    model: Embedding,
    x0: list[float],
    times: list[float],
    formulas: tuple[str, ...],
    csv: str | None,
    plot: str | None,
    **options: Any,
) -> None:
    """Run a model's circuits, and estimate observables.

    \b
    Example:
      qecd run --frequencies 1,pi --qubits 12 --x0 0,1 --times 0:10:0.5 \\
               --observable "sin(theta1) cos(theta2)" --plot torus.png
    """  # noqa: D301
    if csv and plot and Path(csv).resolve() == Path(plot).resolve():
        raise InputError("--csv and --plot name the same file. Give each its own.")
    observables = [model.system.as_observable(formula) for formula in dict.fromkeys(formulas)]
    finished = checked(model).run(x0, times, **options)
    if options["seed"] is None and finished.shots:
        output.note(f"Repeat this run with --seed {finished.seed}")

    estimates = [part for f in observables for part in output.real_estimates(finished.estimate(f))]
    table = output.columns(estimates)
    if csv:
        output.write(csv, output.to_csv(table))
    if plot:
        from qecd import figures  # matplotlib is slow to load

        figure = figures.estimates_figure(estimates)
        output.write(plot, figures.render(figure, output.plot_format(plot)))
    if csv != output.STANDARD_OUTPUT:
        click.echo(format_series(table, most_rows=None))
