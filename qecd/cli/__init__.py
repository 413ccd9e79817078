"""The command line. Results go to standard output, and notes to standard error."""

from qecd.cli.commands import main

__all__ = ["main"]
