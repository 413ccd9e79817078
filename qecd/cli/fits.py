"""The command that fits a record, and the dates of a fit's runs."""

import datetime
import json
import math
import shlex
from typing import Any

import click
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.files import as_path
from qecd.cli import output
from qecd.cli.guard import INPUT, Command
from qecd.cli.values import DAYS, NUMBER, PERIOD, TEXT, all_of
from qecd.data.reading import read_columns
from qecd.data.series import Series, days_after
from qecd.errors import InputError
from qecd.learning.signal import fitting
from qecd.learning.signal.fitted import Fit, finds_no_torus, least_step
from qecd.learning.trajectory import from_trajectory
from qecd.systems import Attractor

_FORECAST_TIMES = 120
_SHOTS = "1e5"  # at this many times, the outcomes then fit in memory whatever the qubits

_FORECAST_ROWS = 100

record_options = all_of(
    click.argument("data_file", type=INPUT),
    click.option(
        "--time",
        type=TEXT,
        metavar="COLUMN",
        multiple=True,
        help="The column of times, by name or by number from 1. Repeat it for a date and a time, "
        "or for a year, a month, a day and an hour.",
    ),
    click.option("--step", type=NUMBER, help="The time between rows, if no column holds the time."),
    click.option(
        "--value",
        type=TEXT,
        metavar="COLUMN",
        multiple=True,
        help="The column of values. Repeat it for several.",
    ),
    click.option(
        "--dayfirst/--monthfirst", default=None, help="How to read a date such as 01/02/2024."
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
)


def read_record(data_file: str, time: tuple[str, ...], **reading: Any) -> Series:
    """Read the record that ``record_options`` describe."""
    try:
        return read_columns(data_file, time, **reading)
    except InputError:
        if len(time) != 1 or "," not in time[0]:  # it may have been two names in one
            raise
        return read_columns(data_file, time[0].split(","), **reading)


@click.command(cls=Command)
@record_options
@click.option("--dimension", type=int, help="The number of basic frequencies, from 1 to 4.")
@click.option(
    "--trajectory",
    is_flag=True,
    help="Make an attractor of the record's own rows in place of a torus, as suits chaos.",
)
@click.option("--delays", type=int, help="With --trajectory: how many rows make a state.")
@click.option(
    "--angle",
    "angles",
    type=TEXT,
    metavar="NAME",
    multiple=True,
    help="With --trajectory: a column that is an angle, in radians. Repeat it for more.",
)
@click.option(
    "--period",
    type=PERIOD,
    help="With --trajectory: the period of a force, such as the seasons.",
)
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
    angles: tuple[str, ...],
    period: Any,
    out: str | None,
    plot: str | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Fit a measured record with a signal on a rotating torus, or make an attractor of it."""
    if (dimension if trajectory else delays) is not None:
        raise click.UsageError("--delays goes with --trajectory, and --dimension without it.")
    if (angles or period is not None) and not trajectory:
        raise click.UsageError("--angle and --period go with --trajectory.")
    series = read_record(data_file, time, **reading)
    output.note(repr(series))
    if trajectory:
        attractor = from_trajectory(series, delays=delays, angles=angles, period=period)
        _report_attractor(attractor, out, plot, as_json=as_json)
        return
    result = fitting.fit(series, dimension=dimension)
    output.save(result, out)
    if plot:
        from qecd.plot import figures  # matplotlib is slow to load

        figure = figures.fit_figure(result, series)
        output.write(plot, figures.render(figure, output.plot_format(plot)))
    if as_json:
        click.echo(json.dumps(result.to_dict(), indent=1))
    else:
        click.echo(f"{result}\n\n{_next_step(result, out)}")
    if finds_no_torus(result):
        output.note(_offer_attractor(data_file, time=time, **reading))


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
            ((u, n) for u, n in DAYS.items() if u != "w" and 1.5 * wanted >= n), ("s", DAYS["s"])
        )
        count = float(f"{wanted / length:.1g}")
        start = math.ceil(result.span[1] / length) * length
        first, last = to_dates(result, np.array([start, start + _FORECAST_TIMES * count * length]))
        times = f"{first.isoformat()}..{last.isoformat()}..{count:g}{unit.replace('m', 'min')}"
    qubits = ",".join(map(str, result.n_qubits))
    options = ["--qubits", qubits, "--readout", "debiased", "--times", times, "--shots", _SHOTS]
    lead = "Next, a forecast from circuits:" if out else "Add --out {}, and then forecast:"
    return _suggestion(lead, "--fit", out or output.unused("fit.json"), options)


def _suggestion(lead: str, option: str, file: str, options: list[str]) -> str:
    """Return the words that lead in, and a command that forecasts from a file."""
    plot = ["--plot", output.unused("forecast.png")]
    command = shlex.join(
        ["qecd", "run", option, output.as_argument(as_path(option, file)), *options, *plot]
    )
    return f"{lead.format(file)}\n{command}"


def _offer_attractor(data_file: str, **reading: Any) -> str:
    """Suggest the same command, with the same options for reading, for an attractor."""
    words = ["qecd", "fit", output.as_argument(as_path("DATA_FILE", data_file))]
    for name, given in reading.items():
        if isinstance(given, bool):
            words.append("--dayfirst" if given else "--monthfirst")
        elif given is not None:
            for value in given if isinstance(given, tuple) else [given]:
                words += [f"--{name}", str(value)]
    command = shlex.join([*words, "--trajectory", "--out", output.unused("attractor.json")])
    return f"\nNo torus forecasts this record. If it is chaotic, its own trajectory may:\n{command}"


def _report_attractor(
    attractor: Attractor, out: str | None, plot: str | None, *, as_json: bool
) -> None:
    """Write the files that were asked for, and print the attractor's skill."""
    output.save(attractor, out)
    output.draw_skill(attractor.skill, plot)
    if as_json:
        click.echo(json.dumps(_summary(attractor), indent=1))
    else:
        click.echo(f"{attractor!r}\n{attractor.skill!r}\n\n{_next_attractor_step(attractor, out)}")


def _summary(attractor: Attractor) -> dict[str, Any]:
    return {
        "coordinates": list(attractor.coordinates),
        "dt": attractor.dt,
        "delays": attractor.delays,
        "qubits": attractor.n_qubits,
        "horizon": attractor.skill.horizon,
        "leads": attractor.skill.leads.tolist(),
        "errors": attractor.skill.errors.tolist(),
    }


def _next_attractor_step(attractor: Attractor, out: str | None) -> str:
    """Suggest a forecast at each of the next rows, as far as the skill lasts."""
    last = min(attractor.skill.horizon, _FORECAST_ROWS * attractor.dt)
    lead = "Next, a forecast" if out else "Add --out {}, and then forecast"
    lead += " from the record's end, where the times begin:"
    options = ["--times", f"0:{last:.12g}:{attractor.dt:.12g}"]
    return _suggestion(lead, "--system", out or output.unused("attractor.json"), options)


def to_dates(result: Fit, times: Floats) -> list[datetime.datetime]:
    """Return the date of each time, to the millisecond."""
    assert result.origin is not None
    return days_after(result.origin, times)


def load_fit(file: str | None) -> Fit | None:
    """Return the fit that --fit names, if it was given."""
    return None if file is None else Fit.load(file)
