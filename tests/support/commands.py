"""Call the command line."""

import csv
import io
import shlex

import numpy as np
from click.testing import CliRunner

from qecd.cli import main


def qecd_(line, status=0, typed=None):
    result = CliRunner().invoke(main, shlex.split(line), input=typed, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def read_csv(text):
    header, *rows = csv.reader(io.StringIO(text))
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))
