"""Write tables and files."""

import csv
import io
import itertools
import os
import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import attrs
import click
import numpy as np

from qecd._util.arrays import Values
from qecd._util.files import as_path, replacing, require_writable
from qecd.cli.guard import FileType
from qecd.errors import InputError
from qecd.execution.tariff import Bill
from qecd.learning.signal.fitted import Fit
from qecd.runs.run import Estimate, Run, shows_spread
from qecd.systems import Attractor, Skill

STANDARD_OUTPUT = "-"
PLOT_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


def parse_file(text: str) -> str:
    """Make sure that a file can be written, before the work that it is to hold."""
    if text.endswith(("/", os.sep)) or text == STANDARD_OUTPUT:
        raise InputError(f"{text!r} is not the name of a file. Give one.")
    require_writable(as_path("The value", text))
    return text


def parse_output(text: str) -> str:
    """Read the name of a file that can be written, or ``-`` for standard output."""
    return text if text == STANDARD_OUTPUT else parse_file(text)


def parse_plot(text: str) -> str:
    """Make sure that a plot can be written, in the format that its name ends in."""
    if plot_format(text) not in PLOT_FORMATS:
        raise InputError(f"The name {text!r} must end in .{', .'.join(PLOT_FORMATS)}.")
    return parse_output(text)


def plot_format(path: str) -> str:
    """Return the format that a file's name asks for."""
    return Path(path).suffix.lower().removeprefix(".")


def write(path: str, content: bytes) -> None:
    """Write a file whole or not at all, and say so. ``-`` is standard output."""
    if path == STANDARD_OUTPUT:
        click.echo(content, nl=False)
        return
    with replacing(as_path("path", path)) as file:
        file.write(content)
    note(f"Wrote {click.format_filename(path)}")


def save(result: Run | Fit | Attractor, path: str | None) -> None:
    """Write a result's own file, if that was asked for, and say so."""
    if path:
        result.save(path)
        note(f"Wrote {click.format_filename(path)}")


def draw_skill(skill: Skill, path: str | None) -> None:
    """Write the picture of a skill, if that was asked for."""
    if path:
        from qecd.plot import figures  # matplotlib is slow to load

        write(path, figures.render(figures.skill_figure(skill), plot_format(path)))


def note(message: str) -> None:
    """Tell the user something that is not a result."""
    click.echo(message, err=True)


def note_simulated_noise(run: Run) -> None:
    """Say so, if a run was on a fake device."""
    if str(run.provenance.get("backend")).startswith("fake"):
        note("The noise in this run is simulated.")


def note_bill(run: Run) -> None:
    """Say what a run on a real device was billed, if that is known."""
    fields = ("billed_seconds", "billed_resource_units", "bill_is_pending")
    bill = Bill._make(map(run.provenance.get, fields))
    if str(bill):
        note(f"Billed: {bill}.{' The bill is pending.' if bill.is_pending else ''}")


def as_argument(path: str | Path) -> str:
    """Spell a path so that no command takes it for an option, a home folder or a system's name."""
    is_plain = Path(path).is_absolute() or re.fullmatch(r"\w.*\.\w+", str(path))
    return str(path) if is_plain else os.path.join(os.curdir, path)  # noqa: PTH118


def unused(name: str) -> str:
    """Return this name or, if a file has it, one like it, to suggest for a new file."""
    others = (name.replace(".", f"-{k}.") for k in itertools.count(2))
    return next(new for new in itertools.chain([name], others) if not os.path.lexists(new))


def real_estimates(estimate: Estimate) -> list[Estimate]:
    """Return the estimate if it is real, or else those of its real and imaginary parts."""
    if not np.iscomplexobj(estimate.mean):
        return [estimate]
    fields = {name: getattr(estimate, name) for name in ("mean", "stderr", "exact", "spread")}
    return [
        attrs.evolve(
            estimate,
            name=f"{name}({estimate.name})",
            **{field: getattr(values, part) for field, values in fields.items()},
        )
        for name, part in (("re", "real"), ("im", "imag"))
    ]


def columns(estimates: Sequence[Estimate], dates: Sequence[datetime] | None) -> dict[str, Values]:
    """Return the columns of the result. No heading starts with the user's text."""
    table = {"t": np.array([date.isoformat() for date in dates]) if dates else estimates[0].times}
    for estimate in estimates:
        for field in ("mean", "stderr", "exact"):
            table[f"{field}({estimate.name})"] = getattr(estimate, field)
    return table | {f"spread({e.name})": e.spread for e in estimates if shows_spread(e)}


def to_csv(table: dict[str, Values]) -> bytes:
    """Return the columns as CSV in UTF-8, with every digit of each number."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table)
    writer.writerows(zip(*(column.tolist() for column in table.values()), strict=True))
    return text.getvalue().encode()


FILE = FileType("file", parse_file, is_written=True)
OUTPUT = FileType("file|-", parse_output, is_written=True)
PLOT = FileType("file", parse_plot, is_written=True)
