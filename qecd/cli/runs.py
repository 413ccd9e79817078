"""The commands that make a run, and that go on with one."""

import contextlib
import functools
import shlex
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

import click

from qecd._util.files import as_path
from qecd._util.tables import format_table
from qecd.cli import output
from qecd.cli.estimates import estimate_options, observables_of, report, report_stored
from qecd.cli.fits import load_fit
from qecd.cli.guard import Command, FileType
from qecd.cli.model_options import (
    checked,
    choice_option,
    marked,
    model_options,
    named_system,
    named_system_options,
    start_option,
)
from qecd.cli.values import (
    COPIES,
    JSON_OBJECT,
    NUMBER,
    SEED,
    SHOTS,
    TEXT,
    all_of,
    parse_fit_times,
    parse_record_times,
)
from qecd.embedding.model import DEFAULT_SHOTS, Embedding
from qecd.errors import InputError
from qecd.execution.checkpoint import checkpoint_file
from qecd.learning.signal.fitted import Fit, warn_of_doubts
from qecd.levels import ClassicalSystem
from qecd.readouts import NAMES
from qecd.runs.experiment import Request
from qecd.runs.job import attach as attach_to
from qecd.runs.job import delivering, launch
from qecd.runs.setup import Times
from qecd.systems.attractor import Attractor, clock_at, clock_of

_CHECKPOINT = FileType(
    "path", paths=lambda value: [checkpoint_file(as_path("checkpoint", value))], is_written=True
)
_save_option = click.option(
    "--save", type=output.FILE, help='Keep the counts here, for "qecd estimate".'
)
forecast_options = all_of(
    click.option(
        "--shots", type=SHOTS, default=DEFAULT_SHOTS, show_default=True, help="Shots for each time."
    ),
    click.option(
        "--backend",
        type=TEXT,
        metavar="NAME",
        default="aer",
        show_default=True,
        callback=marked,
        help="aer, analytic, a fake device such as fake_fez, or an IBM device such as ibm_fez or "
        "ibm_least_busy. An attractor takes analytic.",
    ),
    click.option("--seed", type=SEED, help="Makes a simulated run repeatable."),
    _save_option,
    click.option("--checkpoint", type=_CHECKPOINT, help="Record progress here, and go on from it."),
    click.option("--yes", "-y", is_flag=True, help="Send jobs to an IBM device without asking."),
)


@click.command(cls=Command)
@model_options
@start_option
@click.option(
    "--times",
    "sweep",
    type=TEXT,
    metavar="START:STOP:STEP",
    required=True,
    help="A range, which includes STOP, or a list. For dates, write START..STOP..STEP.",
)
@estimate_options
@forecast_options
@choice_option(
    "--readout",
    list(NAMES),
    "The paper's, one without bias, one that undoes noise, or a point's peak from few shots.",
)
@click.option(
    "--copies",
    type=COPIES,
    default="1",
    show_default=True,
    help="Copies of the circuit side by side on a device, which share the shots; or auto.",
)
@click.option("--sampler-options", type=JSON_OBJECT, help="Options for IBM's Sampler, in JSON.")
@click.option("--scheduler", type=TEXT, metavar="ADDRESS", help="Simulate on this Dask cluster.")
@click.option("--dry-run", is_flag=True, help="Show the jobs, shots and device time, and stop.")
@click.option("--no-wait", is_flag=True, help='Stop once the jobs are sent; "qecd attach" goes on.')
def run(
    model: Embedding,
    x0: list[float],
    fit_file: str | None,
    sweep: str,
    formulas: tuple[str, ...],
    csv: str | None,
    plot: str | None,
    seed: int | None,
    save: str | None,
    checkpoint: str | None,
    scheduler: str | None,
    dry_run: bool,
    yes: bool,
    no_wait: bool,
    **options: Any,
) -> None:
    """Run a model's circuits, and estimate observables.

    \b
    Example:
      qecd run --frequencies 1,pi --qubits 12 --x0 0,1 --times 0:10:0.5 \\
               --observable "sin(theta1) cos(theta2)" --plot torus.png
    """  # noqa: D301
    fit = load_fit(fit_file)
    times, has_dates = _times(sweep, fit, model.system, x0)
    if no_wait and (formulas or csv or plot or save):
        raise click.UsageError(
            "With --no-wait there is no result yet. Give --observable, --csv, --plot and --save to "
            '"qecd attach".'
        )
    observables = observables_of(
        model.system, formulas, fit, optional=bool(save or dry_run or no_wait) and not (csv or plot)
    )
    model = checked(model)
    if dry_run:
        click.echo(model.plan(x0, times, seed=seed, **options))
        return
    request, ask = Request(model.states, x0, times, **options), functools.partial(confirm, yes)
    with _executor_at(scheduler) as executor:
        job = launch(request, seed, checkpoint, executor, None, always_keep=no_wait, announce=ask)
    if no_wait:
        path = shlex.quote(output.as_argument(str(job.checkpoint)))
        output.note(f"See how it stands with: qecd attach {path}")
        return
    with delivering(job, partial=False) as finished:
        output.save(finished, save)  # first, since an observable may yet fail
        output.note_bill(finished)
        if seed is None and finished.shots and not finished.provenance["job_ids"]:
            output.note(f"Repeat this run with --seed {finished.seed}")
        report(finished, observables, fit, has_dates, csv, plot)


@click.command(cls=Command)
@click.argument("checkpoint", type=_CHECKPOINT)
@_save_option
@estimate_options
@click.option("--partial", is_flag=True, help="Do not wait; take the times that are complete.")
@click.option("--timeout", type=NUMBER, metavar="SECONDS", help="Wait no longer than this.")
@click.option("--cancel", is_flag=True, help="Cancel the jobs that are queued or running.")
@named_system_options
def attach(
    checkpoint: str,
    save: str | None,
    formulas: tuple[str, ...],
    csv: str | None,
    plot: str | None,
    partial: bool,
    timeout: float | None,
    cancel: bool,
    system: str | None,
    parameters: tuple[str, ...],
    fit_file: str | None,
) -> None:
    """Show, collect or cancel the jobs of a run, from its checkpoint.

    Alone, it shows each job's status. With --save, --observable or --fit, it waits for the result.
    It never sends a job.
    """
    fit, collects = load_fit(fit_file), bool(formulas or partial or fit_file or csv or plot or save)
    if collects and not (formulas or fit or (save and not (csv or plot))):
        raise click.UsageError("Missing option '--observable'.")
    job = attach_to(checkpoint, named_system(system, parameters) or (fit.system if fit else None))
    if cancel:
        job.cancel()
    if not collects:
        click.echo(format_table(["job", "status"], job.status().items(), left=2))
        return
    with delivering(job, partial, timeout) as finished:
        output.save(finished, save)
        output.note_bill(finished)
        report_stored(finished, formulas, fit, csv, plot, optional=True)


def _times(text: str, fit: Fit | None, system: ClassicalSystem, start: Any) -> tuple[Times, bool]:
    """Read --times. Returns them, and whether they are numbers that stand for a fit's dates."""
    own = clock_of(system) if isinstance(system, Attractor) else None
    try:
        if isinstance(system, Attractor) and (clock := clock_at(system, start)):
            return parse_record_times(text, clock), False
        times, has_dates = parse_fit_times(text, fit, of_dated_record=bool(own and own.origin))
    except InputError as error:
        raise click.BadParameter(str(error), param_hint="'--times'") from None
    if fit:
        warn_of_doubts(fit, times)
    return times, has_dates


def confirm(is_agreed: bool, summary: str) -> None:
    """Show what would be sent to IBM, and ask, unless --yes has agreed to it."""
    output.note(summary)
    if is_agreed:
        return
    try:
        click.confirm("Send these jobs to IBM?", abort=True, err=True)
    except click.Abort:
        raise click.ClickException("Nothing was sent. --yes sends without asking.") from None


@contextlib.contextmanager
def _executor_at(address: str | None) -> Iterator[Executor | None]:
    """Yield an executor on the scheduler at this address, or ``None`` for no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it: pip install "distributed".') from None
    try:
        client = Client(address, timeout=5)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {address!r} ({error}). Start one with "
            '"dask scheduler", and give the address that it prints.'
        ) from None
    with client:
        yield client.get_executor(pure=False)
