"""The command that assimilates a file of observations, and forecasts from there."""

import functools
from collections.abc import Sequence
from typing import Any

import click
import numpy as np

from qecd._util.arrays import Values
from qecd._util.tables import format_table, series_cells
from qecd._util.validation import shown
from qecd.algebra.observable import Observable, real_parts
from qecd.assimilation import analysis as library
from qecd.cli import output
from qecd.cli.estimates import estimate_options, observables_of
from qecd.cli.fits import load_fit, read_record, record_options, to_dates
from qecd.cli.guard import Command
from qecd.cli.model_options import checked, model_options
from qecd.cli.runs import confirm, forecast_options
from qecd.cli.values import NUMBERS, TEXT, TIMES
from qecd.data.series import Series, cells_of, days_after, names_of
from qecd.data.units import converted, unit_named
from qecd.embedding.model import Embedding
from qecd.errors import InputError
from qecd.learning.signal.fitted import Fit, warn_of_doubts
from qecd.levels import ClassicalSystem
from qecd.runs.experiment import Request
from qecd.runs.job import delivering, launch
from qecd.runs.run import Run
from qecd.systems.attractor import Attractor, clock_of

_ROWS_SHOWN = 20


@click.command(cls=Command)
@record_options
@model_options
@click.option(
    "--noise",
    type=NUMBERS,
    required=True,
    help="The standard deviation of the observations' errors; or one for each column.",
)
@click.option(
    "--observed",
    type=TEXT,
    metavar="FORMULA",
    multiple=True,
    help="What a column of values holds, if its name does not say. Give one for each, in order.",
)
@estimate_options
@click.option(
    "--times", "leads", type=TIMES, help="Forecast these times, from 0 at the last observation."
)
@forecast_options
def assimilate(
    model: Embedding,
    fit_file: str | None,
    noise: list[float],
    observed: tuple[str, ...],
    formulas: tuple[str, ...],
    csv: str | None,
    plot: str | None,
    leads: list[float] | None,
    shots: int | None,
    backend: str,
    seed: int | None,
    save: str | None,
    checkpoint: str | None,
    yes: bool,
    **reading: Any,
) -> None:
    """Work out a system's whole state from a file of noisy observations, and forecast it.

    The analysis is classical. Only the forecast runs on circuits.

    \b
    Example:
      qecd assimilate seen.csv --system attractor.json --noise 1.4 \\
                      --observable z --times 0:1:0.05 --plot z.png
    """  # noqa: D301
    if leads is None and (save or checkpoint):
        raise click.UsageError("--save and --checkpoint keep a forecast. Give its --times.")
    system, fit = model.system, load_fit(fit_file)
    observables = observables_of(system, formulas or (() if fit else system.coordinates), fit)
    series = read_record(known=tuple(fit.observables) if fit else system.coordinates, **reading)
    output.note(repr(series))
    seen = _observed(system, fit, observed, names_of(series))
    if len(noise) not in (1, len(seen)):
        raise click.UsageError(f"Give --noise one number, or one for each of {len(seen)} columns.")
    times = _times_of(series, system, fit)
    if fit:
        warn_of_doubts(fit, np.append(times, times[-1] + np.array(leads or [])))
    values = dict(zip(seen, cells_of(series).T, strict=True))
    sizes = dict(zip(seen, np.resize(noise, len(seen)), strict=True))
    analysis = library.assimilate(model := checked(model), times, values, noise=sizes)
    output.note(f"Log likelihood: {analysis.log_likelihood:.6g}")
    parts = [part for f in observables for part in real_parts(f)]
    report = functools.partial(_report, analysis, parts, fit, csv, plot)
    if leads is None:
        report(None)
        return
    request = Request(model.states, analysis.state, leads, shots, backend, "plain", 1, None)
    job = launch(request, seed, checkpoint, None, None, announce=functools.partial(confirm, yes))
    with delivering(job, partial=False) as forecast:
        output.save(forecast, save)
        output.note_bill(forecast)
        output.note_simulated_noise(forecast)
        report(forecast)


def _times_of(series: Series, system: ClassicalSystem, fit: Fit | None) -> Any:
    """Return the file's dates, or its times in the system's unit."""
    dates = series.origin and days_after(series.origin, series.times)
    if fit and not dates and unit_named(series.time_unit) and unit_named(fit.time_unit):
        return converted(series.times, series.time_unit, fit.time_unit)
    if fit:
        return fit.to_times(dates or series.times)
    if dates or not isinstance(system, Attractor):
        return dates or series.times
    if series.time_unit == "row":
        return series.times * system.dt
    clock = clock_of(system)  # its record may have been given another dt than its own
    return series.times * (clock.dt / clock.step if clock and not clock.origin else 1)


def _observed(
    system: ClassicalSystem, fit: Fit | None, formulas: Sequence[str], columns: Sequence[str]
) -> list[Observable]:
    """Return what each column holds."""
    if formulas and len(formulas) != len(columns):
        raise click.UsageError(f"Give --observed once for each of the columns {shown(columns)}.")
    try:
        return [observables_of(system, [text], fit)[0] for text in formulas or columns]
    except InputError as error:
        if formulas:
            raise
        raise InputError(
            f"Cannot tell what the column(s) {shown(columns)} hold. {error} Say it with --observed."
        ) from None


def _report(
    analysis: library.Analysis,
    observables: Sequence[Observable],
    fit: Fit | None,
    csv: str | None,
    plot: str | None,
    forecast: Run | None,
) -> None:
    """Print the last rows, and write all. No heading starts with the user's text."""
    sources: list[library.Analysis | Run] = [analysis, *filter(None, [forecast])]
    leads = forecast.times if forecast else np.zeros(0)
    times = np.append(analysis.times, analysis.times[-1] + leads)
    clock = library.clock_of_analysis(analysis)
    dates = to_dates(fit, times) if fit and fit.origin else clock and clock.dates(times)
    table: dict[str, Values] = {
        "t": np.array([date.isoformat() for date in dates]) if dates else times,
        "kind": np.repeat(["analysis", "forecast"], [len(analysis.times), len(leads)]),
    }
    for f in observables:
        estimates = [source.estimate(f) for source in sources]
        for field in "mean", "spread":
            table[f"{field}({f.name})"] = np.hstack([getattr(each, field) for each in estimates])
    if csv:
        output.write(csv, output.to_csv(table))
    if plot:
        from qecd.plot import figures  # matplotlib is slow to load

        figure = figures.analysis_figure(analysis, observables, forecast)
        output.write(plot, figures.render(figure, output.plot_format(plot)))
    if csv != output.STANDARD_OUTPUT:
        if skipped := max(0, len(analysis.times) - _ROWS_SHOWN):
            output.note(f"The first {skipped:,} times are not shown. --csv writes all.")
        click.echo(format_table(*series_cells({k: v[skipped:] for k, v in table.items()}, None)))
