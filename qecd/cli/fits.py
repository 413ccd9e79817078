"""The command that fits a record, and the dates of a fit's runs."""

import datetime
import json
import math
import re
import shlex
from typing import Any

import click
import numpy as np

from qecd._util.arrays import Floats
from qecd.algebra.expression import parse_number
from qecd.cli import output, trajectories
from qecd.cli.values import NUMBER, even_times, parse_times
from qecd.data.reading import read_series
from qecd.errors import InputError
from qecd.learning.signal import fitting
from qecd.learning.signal.fitted import Fit, finds_no_torus, least_step

_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d+/\d+/\d{4}|\d{4}/\d\d/\d\d|[A-Za-z]{3} +\d")
_DAYS = {"w": 7.0, "d": 1.0, "h": 1 / 24, "m": 1 / 1440, "s": 1 / 86400}
_DURATION = re.compile(
    r"(.*?[\d.)]|)\s*(w(?:eeks?)?|d(?:ays?)?|h(?:ours?|r)?|min(?:utes?)?|s(?:ec|econds?)?)"
)
_FORECAST_TIMES = 120
_SHOTS = "1e5"  # at this many times, the outcomes then fit in memory whatever the qubits


@click.command()
@click.argument("data_file")
@click.option(
    "--time",
    metavar="COLUMN",
    multiple=True,
    help="The column of times, by name or by number from 1. Repeat it for a date and a time, "
    "or for a year, a month, a day and an hour.",
)
@click.option("--step", type=NUMBER, help="The time between rows, if no column holds the time.")
@click.option(
    "--value",
    metavar="COLUMN",
    multiple=True,
    help="The column of values. Repeat it to fit several.",
)
@click.option(
    "--dayfirst/--monthfirst", default=None, help="How to read a date such as 01/02/2024."
)
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.")
@click.option("--dimension", type=int, help="The number of basic frequencies, from 1 to 4.")
@click.option(
    "--trajectory",
    is_flag=True,
    help="Make an attractor of the record's own rows in place of a torus, as suits chaos.",
)
@click.option("--delays", type=int, help="With --trajectory: how many rows make a state.")
@click.option("--out", type=output.FILE, help='Keep the result here, for "qecd run".')
@click.option(
    "--plot", type=output.PLOT, help="Draw the fit, or an attractor's skill, in this file."
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the summary.")
def fit(
    data_file: str,
    time: tuple[str, ...],
    dimension: int | None,
    trajectory: bool,
    delays: int | None,
    out: str | None,
    plot: str | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Fit a measured record with a signal on a rotating torus, or make an attractor of it."""
    if (dimension if trajectory else delays) is not None:
        raise click.UsageError("--delays goes with --trajectory, and --dimension without it.")
    output.require_distinct({"DATA_FILE": data_file, "--out": out, "--plot": plot})
    try:
        series = read_series(data_file, time, **reading)
    except InputError:
        if len(time) != 1 or "," not in time[0]:  # it may have been two names in one
            raise
        series = read_series(data_file, time[0].split(","), **reading)
    output.note(repr(series))
    if trajectory:
        trajectories.build(series, delays, out, plot, as_json=as_json)
        return
    result = fitting.fit(series, dimension=dimension)
    if out:
        result.save(out)
        output.note(f"Wrote {click.format_filename(out)}")
    if plot:
        from qecd.plot import figures  # matplotlib is slow to load

        output.write(
            plot, figures.render(figures.fit_figure(result, series), output.plot_format(plot))
        )
    if as_json:
        click.echo(json.dumps(result.to_dict(), indent=1))
    else:
        click.echo(f"{result}\n\n{_next_step(result, out)}")
    if finds_no_torus(result):
        output.note(trajectories.offer(data_file, time=time, **reading))


def _next_step(result: Fit, out: str | None) -> str:
    """Suggest a forecast that starts where the record ends, and shows the strongest line."""
    wanted = result.main_period / 16
    if grid := least_step(result):
        step = grid * math.ceil(wanted / grid)
        times = f"{result.span[1]:.15g}:{result.span[1] + _FORECAST_TIMES * step:.15g}:{step:.12g}"
    elif result.origin is None:
        step = float(f"{wanted:.1g}")
        start = math.ceil(result.span[1] / step) * step
        times = f"{start:.15g}:{start + _FORECAST_TIMES * step:.15g}:{step:g}"
    else:
        unit, length = next(
            ((u, n) for u, n in _DAYS.items() if u != "w" and 1.5 * wanted >= n), ("s", _DAYS["s"])
        )
        count = float(f"{wanted / length:.1g}")
        start = math.ceil(result.span[1] / length) * length
        first, last = to_dates(result, np.array([start, start + _FORECAST_TIMES * count * length]))
        times = f"{first.isoformat()}..{last.isoformat()}..{count:g}{unit.replace('m', 'min')}"
    qubits = ",".join(map(str, result.n_qubits))
    words = ["qecd", "run", "--fit", out or "fit.json", "--qubits", qubits, "--readout", "debiased"]
    words += ["--times", times, "--shots", _SHOTS, "--plot", "forecast.png"]
    lead = "Next, a forecast from circuits:" if out else "Add --out fit.json, and then forecast:"
    return f"{lead}\n{shlex.join(words)}"


def parse_fit_times(text: str, result: Fit | None) -> tuple[list[float], bool]:
    """Read --times. Returns the times, and whether they were given as dates."""
    if not _DATE.search(text):
        return parse_times(text), False
    if result is None or result.origin is None:
        raise InputError("Dates need --fit, with the fit of a record that had dates. Give numbers.")
    pieces = [piece.strip() for piece in text.split("..")]
    if len(pieces) == 1:
        return result.to_times(text.split(",")).tolist(), True
    if len(pieces) != 3:
        raise InputError("Give dates as START..STOP..STEP, such as 2024-01-01..2024-01-03..1h.")
    start, stop = (float(result.to_times(piece)) for piece in pieces[:2])
    if duration := _DURATION.fullmatch(pieces[2].lower()):
        step = parse_number(duration[1] or "1") * _DAYS[duration[2][0]]
    else:
        step = parse_number(pieces[2])
    return even_times(text, start, stop, step), True


def to_dates(result: Fit, times: Floats) -> list[datetime.datetime]:
    """Return the date of each time, to the millisecond."""
    assert result.origin is not None
    return [result.origin + datetime.timedelta(milliseconds=round(t * 86_400_000)) for t in times]


def load_fit(file: str | None) -> Fit | None:
    """Return the fit that --fit names, if it was given."""
    return None if file is None else Fit.load(file)
