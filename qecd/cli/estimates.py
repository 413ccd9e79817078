"""Estimate observables from a run, and report them."""

from collections.abc import Sequence

import click

from qecd._util.tables import format_table, series_cells
from qecd._util.validation import shown
from qecd.algebra.observable import Observable
from qecd.cli import output
from qecd.cli.fits import load_fit, to_dates
from qecd.cli.guard import INPUT, Command
from qecd.cli.model_options import named_system, named_system_options
from qecd.cli.values import TEXT, all_of
from qecd.learning.signal.fitted import Fit, observable_of, warn_of_doubts
from qecd.levels import ClassicalSystem
from qecd.readouts.scheme import READOUTS
from qecd.runs.run import Run, asked_dates, load, read_by, starts_at
from qecd.systems import Attractor

estimate_options = all_of(
    click.option(
        "--observable",
        "formulas",
        type=TEXT,
        metavar="FORMULA",
        multiple=True,
        help="A function of the coordinates, such as sin(theta1) or x>0, or of a fit's columns. "
        "Repeat it for more.",
    ),
    click.option("--csv", type=output.OUTPUT, help="Write CSV here; - prints it, not the table."),
    click.option("--plot", type=output.PLOT, help="Draw the estimates in a PNG, SVG or PDF file."),
)


@click.command(cls=Command)
@click.argument("run_file", type=INPUT)
@estimate_options
@click.option(
    "--readout",
    type=click.Choice(list(READOUTS)),
    help="Read the same shots in another way: by their mean, or by their peak.",
)
@named_system_options
def estimate(
    run_file: str,
    formulas: tuple[str, ...],
    csv: str | None,
    plot: str | None,
    readout: str | None,
    system: str | None,
    parameters: tuple[str, ...],
    fit_file: str | None,
) -> None:
    """Estimate observables from a run that --save kept."""
    fit = load_fit(fit_file)
    saved = load(run_file, named_system(system, parameters) or (fit.system if fit else None))
    saved = saved if readout is None else read_by(saved, readout)
    report_stored(saved, formulas, fit, csv, plot, optional=False)


def observables_of(
    system: ClassicalSystem, formulas: Sequence[str], fit: Fit | None, *, optional: bool = False
) -> list[Observable]:
    """Return what --observable names. If it is left out, a fit or an attractor has columns."""
    if fit and not formulas:
        return list(fit.observables.values())
    if isinstance(system, Attractor) and not (formulas or optional):
        formulas = system.coordinates
    if not (formulas or optional):
        raise click.UsageError("Missing option '--observable'.")
    if fit and fit.system == system:
        return [observable_of(fit, text) for text in dict.fromkeys(formulas)]
    return [system.as_observable(text) for text in dict.fromkeys(formulas)]


def report_stored(
    stored: Run,
    formulas: Sequence[str],
    fit: Fit | None,
    csv: str | None,
    plot: str | None,
    *,
    optional: bool,
) -> None:
    """Report on a run whose times were given to an earlier command."""
    if fit:
        warn_of_doubts(fit, stored.times)
        if fit.origin and not starts_at(stored, fit.initial_state):
            output.note(
                "This run does not start at the fit's own state, but its dates count from the "
                "fit's t = 0. If it is the forecast of an analysis, they are too early by the time "
                "of the last observation."
            )
    observables = observables_of(stored.system, formulas, fit, optional=optional)
    report(stored, observables, fit, bool(fit and fit.origin), csv, plot)


def report(
    finished: Run,
    observables: Sequence[Observable],
    fit: Fit | None,
    has_dates: bool,
    csv: str | None,
    plot: str | None,
) -> None:
    """Print the estimates, and write the files that were asked for."""
    output.note_simulated_noise(finished)
    if left_out := finished.provenance.get("copies_left_out"):
        output.note(f"Copies left out, since their calibration was poor: {shown(left_out)}")
    if not observables:
        return
    estimates = [part for f in observables for part in output.real_estimates(finished.estimate(f))]
    dates = to_dates(fit, finished.times) if fit and has_dates else asked_dates(estimates[0])
    table = output.columns(estimates, dates)
    if csv:
        output.write(csv, output.to_csv(table))
    if plot:
        from qecd.plot import figures  # matplotlib is slow to load

        figure = figures.estimates_figure(estimates, fit)
        output.write(plot, figures.render(figure, output.plot_format(plot)))
    if csv != output.STANDARD_OUTPUT:
        click.echo(format_table(*series_cells(table, None)))
