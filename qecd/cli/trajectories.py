"""The option --trajectory of the command that fits a record."""

import json
import shlex
from typing import Any

import click

from qecd.cli import output
from qecd.data.series import Series
from qecd.learning.trajectory import from_trajectory
from qecd.systems import Attractor

_FILE = "attractor.json"
_FORECAST_TIMES = 100


def offer(data_file: str, **reading: Any) -> str:
    """Suggest the same command, with the same options for reading, for an attractor."""
    words = ["qecd", "fit", data_file]
    for name, given in reading.items():
        if isinstance(given, bool):
            words.append("--dayfirst" if given else "--monthfirst")
        elif given is not None:
            for value in given if isinstance(given, tuple) else [given]:
                words += [f"--{name}", str(value)]
    command = shlex.join([*words, "--trajectory", "--out", _FILE])
    return f"\nNo torus forecasts this record. If it is chaotic, its own trajectory may:\n{command}"


def build(
    series: Series, delays: int | None, out: str | None, plot: str | None, *, as_json: bool
) -> None:
    """Make the attractor, write the files that were asked for, and print its skill."""
    attractor = from_trajectory(series, delays=delays)
    if out:
        attractor.save(out)
        output.note(f"Wrote {click.format_filename(out)}")
    if plot:
        from qecd.plot import figures  # matplotlib is slow to load

        output.write(
            plot, figures.render(figures.skill_figure(attractor), output.plot_format(plot))
        )
    if as_json:
        click.echo(json.dumps(_summary(attractor), indent=1))
    else:
        click.echo(f"{attractor!r}\n{attractor.skill!r}\n\n{_next_step(attractor, out)}")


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


def _next_step(attractor: Attractor, out: str | None) -> str:
    """Suggest a forecast at each of the next rows, as far as the skill lasts."""
    last = min(attractor.skill.horizon, _FORECAST_TIMES * attractor.dt)
    words = [
        "qecd",
        "run",
        "--system",
        out or _FILE,
        "--times",
        f"0:{last:.12g}:{attractor.dt:.12g}",
    ]
    lead = "Next, a forecast" if out else f"Add --out {_FILE}, and then forecast"
    command = shlex.join([*words, "--plot", "forecast.png"])
    return f"{lead} from the record's end, where the times begin:\n{command}"
