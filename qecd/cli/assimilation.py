"""The command that assimilates a file of observations, and forecasts from there."""

import functools
from collections.abc import Sequence
from typing import Any

import attrs
import click
import numpy as np

from qecd._util.arrays import Floats, Values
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
from qecd.cli.values import NUMBERS, TEXT, parse_fit_times, parse_record_times
from qecd.data.reading import known_as
from qecd.data.series import Series, cells_of, days_after, names_of
from qecd.data.times import holds_dates
from qecd.data.units import converted, unit_named
from qecd.embedding.model import Embedding
from qecd.errors import InputError
from qecd.learning.signal.fitted import Fit, warn_of_doubts
from qecd.levels import ClassicalSystem
from qecd.readouts import NAMES
from qecd.runs.experiment import Request
from qecd.runs.job import delivering, launch
from qecd.runs.run import Run
from qecd.runs.setup import as_leads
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
    "--times",
    "sweep",
    type=TEXT,
    metavar="START:STOP:STEP",
    help="Forecast these times, from 0 at the last observation; or these dates.",
)
@click.option(
    "--readout",
    type=click.Choice(list(NAMES)),
    help="That of the forecast. By default debiased on a torus, and plain on an attractor.",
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
    sweep: str | None,
    readout: str | None,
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
    if sweep is None and (save or checkpoint):
        raise click.UsageError("--save and --checkpoint keep a forecast. Give its --times.")
    system, fit = model.system, load_fit(fit_file)
    observables = observables_of(system, formulas or (() if fit else system.coordinates), fit)
    names = tuple(fit.observables) if fit else system.coordinates
    series = read_record(known=names, **reading)
    output.note(repr(series))
    seen = _observed(system, fit, observed, [known_as(n, names) or n for n in names_of(series)])
    if len(noise) not in (1, len(seen)):
        raise click.UsageError(f"Give --noise one number, or one for each of {len(seen)} columns.")
    sizes = dict(zip(seen, np.resize(noise, len(seen)), strict=True))
    output.note(f"Noise: {', '.join(f'{size:g} in {f.name}' for f, size in sizes.items())}.")
    times = _times_of(series, system, fit)
    leads = None if sweep is None else _leads(sweep, times[-1], system, fit)
    if fit:
        warn_of_doubts(fit, times if leads is None else np.append(times, times[-1] + leads))
    values = dict(zip(seen, cells_of(series).T, strict=True))
    analysis = library.assimilate(model := checked(model), times, values, noise=sizes)
    output.note(f"Log likelihood: {analysis.log_likelihood:.6g}")
    parts = [part for f in observables for part in real_parts(f)]
    report = functools.partial(_report, analysis, parts, fit, csv, plot)
    if leads is None:
        report(None)
        return
    readout = readout or ("plain" if isinstance(system, Attractor) else "debiased")
    request = Request(model.states, analysis.state, leads, shots, backend, readout, 1, None)
    job = launch(request, seed, checkpoint, None, None, announce=functools.partial(confirm, yes))
    with delivering(job, partial=False) as forecast:
        output.save(forecast, save)
        output.note_bill(forecast)
        output.note_simulated_noise(forecast)
        report(forecast)


def _leads(text: str, last: Any, system: ClassicalSystem, fit: Fit | None) -> Floats:
    """Read --times, and count any dates from the last observation."""
    clock = clock_of(system) if isinstance(system, Attractor) else None
    try:
        if clock and clock.origin and holds_dates(last):
            clock = attrs.evolve(clock, now=float(clock.days(last)))
            return as_leads(parse_record_times(text, clock), clock)[0]
        times, has_dates = parse_fit_times(text, fit)
    except InputError as error:
        raise click.BadParameter(str(error), param_hint="'--times'") from None
    return np.asarray(np.array(times) - (last if has_dates else 0))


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
