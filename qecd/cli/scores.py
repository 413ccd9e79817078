"""The command that scores an attractor's forecasts of later rows."""

import contextlib
import json
from typing import Any

import click
import numpy as np

from qecd._util.arrays import Values
from qecd._util.validation import shown
from qecd.cli import output
from qecd.cli.fits import read_record, record_options
from qecd.cli.guard import Command
from qecd.cli.model_options import checked, model_options
from qecd.cli.values import TIMES
from qecd.data.series import Series, names_of
from qecd.embedding import scoring
from qecd.embedding.model import Embedding
from qecd.errors import InputError
from qecd.forecasting.skill import Skill, described, scores_of
from qecd.systems.attractor import Attractor, trajectory_of


@click.command(cls=Command)
@record_options
@model_options
@click.option(
    "--leads",
    type=TIMES,
    help="The times ahead, as a range or a list. They are multiples of the time between rows.",
)
@click.option("--rows-ahead", type=TIMES, help="The leads as numbers of rows, in place of --leads.")
@click.option("--csv", type=output.OUTPUT, help="Write CSV here; - prints it, not the table.")
@click.option("--plot", type=output.PLOT, help="Draw the scores in a PNG, SVG or PDF file.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
def hindcast(
    model: Embedding,
    fit_file: str | None,
    leads: list[float] | None,
    rows_ahead: list[float] | None,
    csv: str | None,
    plot: str | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Score an attractor's forecasts on a file of rows that it has not seen.

    \b
    Example:
      qecd hindcast later.csv --system attractor.json --rows-ahead 1:12:1
    """  # noqa: D301
    if not isinstance(attractor := model.system, Attractor):
        raise click.UsageError('Give --system an attractor, as "qecd fit --trajectory" makes.')
    if (leads is None) == (rows_ahead is None):
        raise click.UsageError("Give one of --leads and --rows-ahead.")
    if as_json and csv == output.STANDARD_OUTPUT:
        raise click.UsageError("--json and --csv - would both print. Give --csv a file.")
    series = _read_rows(attractor, **reading)
    output.note(repr(series))
    skill = scoring.hindcast(checked(model), series, leads or attractor.dt * np.array(rows_ahead))
    if csv:
        output.write(csv, output.to_csv(_columns(skill)))
    output.draw_skill(skill, plot)
    if as_json:
        click.echo(json.dumps(_summary(skill), indent=1))
    elif csv != output.STANDARD_OUTPUT:
        click.echo(described(skill, most=len(skill.leads)))


def _read_rows(attractor: Attractor, value: tuple[str, ...], **reading: Any) -> Series:
    """Read the columns that --value names, or else those that have the attractor's own names."""
    if value:
        return read_record(value=value, **reading)
    names = attractor.coordinates[: -1 if trajectory_of(attractor).is_forced else None]
    with contextlib.suppress(InputError):
        return read_record(value=names, **reading)
    # A table of years by months has its one column only if none is asked for.
    if names_of(series := read_record(**reading)) != names:
        raise InputError(
            f"Cannot read the attractor's columns, {shown(names)}, from {reading['data_file']}. If "
            "they have other names there, give --value for each, in that order."
        )
    return series


def _columns(skill: Skill) -> dict[str, Values]:
    """Return each score of each coordinate. No heading starts with the user's text."""
    return {"lead": skill.leads} | {
        f"{score}({name})": each[name]
        for name in skill.by_coordinate
        for score, each in scores_of(skill).items()
    }


def _summary(skill: Skill) -> dict[str, Any]:
    return {
        "horizon": skill.horizon,
        "leads": skill.leads.tolist(),
        "errors": skill.errors.tolist(),
        "by_coordinate": {
            name: {score: each[name].tolist() for score, each in scores_of(skill).items()}
            for name in skill.by_coordinate
        },
    }
