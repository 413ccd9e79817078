"""Write tables and files."""

import csv
import io
import os
from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np

from qecd.arrays import Floats
from qecd.cli.values import Parsed
from qecd.errors import InputError
from qecd.execution.estimate import Estimate

STANDARD_OUTPUT = "-"
PLOT_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


def parse_output(text: str) -> str:
    """Make sure that a file can be written, before the work that it is to hold."""
    if text == STANDARD_OUTPUT:
        return text
    path = Path(text).expanduser()
    if path.is_dir() or text.endswith(("/", os.sep)):
        raise InputError(f"{text!r} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {str(path.parent)!r} does not exist. Make it first.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{text!r} cannot be written. Choose another place.")
    return str(path)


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
    is_device = Path(path).exists() and not Path(path).is_file()  # which must not be replaced
    with click.open_file(path, "wb", atomic=not is_device) as file:
        file.write(content)
    if path != STANDARD_OUTPUT:
        note(f"Wrote {click.format_filename(path)}")


def note(message: str) -> None:
    """Tell the user something that is not a result."""
    click.echo(message, err=True)


def real_estimates(estimate: Estimate) -> list[Estimate]:
    """Return the estimate if it is real, or else those of its real and imaginary parts."""
    if not np.iscomplexobj(estimate.mean):
        return [estimate]
    series = np.array([estimate.mean, estimate.stderr, estimate.exact])
    return [
        Estimate(f"{name}({estimate.name})", estimate.times, *part)
        for name, part in (("re", series.real), ("im", series.imag))
    ]


def columns(estimates: Sequence[Estimate]) -> dict[str, Floats]:
    """Return the columns of the result. No heading starts with the user's text."""
    table = {"t": estimates[0].times}
    for estimate in estimates:
        for field in ("mean", "stderr", "exact"):
            table[f"{field}({estimate.name})"] = getattr(estimate, field)
    return table


def to_csv(table: dict[str, Floats]) -> bytes:
    """Return the columns as CSV in UTF-8, with every digit of each number."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table)
    writer.writerows(zip(*(column.tolist() for column in table.values()), strict=True))
    return text.getvalue().encode()


OUTPUT = Parsed("file|-", parse_output)
PLOT = Parsed("file", parse_plot)
