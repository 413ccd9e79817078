"""The file that holds a plan. ``docs/reference/files.md`` describes its format."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from qiskit import QuantumCircuit

from qecd._util.arrays import Floats
from qecd._util.files import checksum, read_json, reading, require, write_json
from qecd.circuits.storage import circuit_from_json, circuit_to_json
from qecd.errors import TooLargeError
from qecd.execution.partition import Chunk
from qecd.execution.tariff import Cut
from qecd.levels.classical import ClassicalSystem
from qecd.limits import MAX_PLAN_FILE_BYTES
from qecd.runs.experiment import Experiment
from qecd.runs.setup import Setup

FORMAT, VERSION = "qecd plan", 1
_REMEDY = "Use another copy, or make the plan again with its seed."
_SUMMED = ("setup", "cut", "signature", "values")
_BYTES_A_VALUE = 22


@attrs.frozen(eq=False)
class SavedExperiment:
    """What a plan needs of an experiment, from a file and with no model."""

    setup: Setup
    cut: Cut
    _values: Sequence[Floats]
    _fields: dict[str, Any]
    _path: Path

    @functools.cached_property
    def circuit(self) -> QuantumCircuit:
        """The compiled circuit. Results can be decoded even where Qiskit is too old to read it."""
        return circuit_from_json(self._fields, self._path, _REMEDY)

    @property
    def signature(self) -> str:
        """The experiment's signature."""
        return str(self._fields["signature"])

    def values(self, job: Chunk) -> Floats:
        """Return the values of the circuit's parameters for a job."""
        return self._values[job.number]

    def provenance(self) -> dict[str, Any]:
        """Return what the run records of its model and its backend."""
        return dict(self._fields["provenance"])

    def summary(self) -> str:
        """Return the summary as it was."""
        return str(self._fields["summary"])


def write(path: Path, experiment: Experiment | SavedExperiment, jobs: Sequence[Chunk]) -> None:
    """Write the file, unless it would be too large to read again."""
    n_values = sum(map(len, jobs)) * experiment.circuit.num_parameters
    if n_values * _BYTES_A_VALUE > MAX_PLAN_FILE_BYTES:
        raise TooLargeError(
            f"This plan has {n_values:,} angles, too many for a file. Keep plan.seed, with which "
            "model.plan makes it again."
        )
    fields = {
        "format": FORMAT,
        "version": VERSION,
        "summary": experiment.summary(),
        "provenance": experiment.provenance(),
        "setup": experiment.setup.to_json(),
        "cut": experiment.cut.to_json(),
        "signature": experiment.signature,
        **circuit_to_json(experiment.circuit),
        "values": [experiment.values(job).tolist() for job in jobs],
    }
    write_json(path, fields | {"checksum": _checksum(fields)})


def read(path: Path, system: ClassicalSystem | None) -> SavedExperiment:
    """Read the file, and check every part of it."""
    fields = read_json(path, FORMAT, VERSION, MAX_PLAN_FILE_BYTES)
    with reading(path, _REMEDY):
        require(fields["checksum"] == _checksum(fields), "its checksum does not match")
        require(isinstance(fields["provenance"], dict), "provenance must be an object")
        require(isinstance(fields["summary"], str), "summary must be text")
        cut = Cut.from_json(fields["cut"])
        values = [np.array(rows, dtype=float) for rows in fields.pop("values")]
        require(list(map(len, values)) == list(map(len, cut.chunks)), "it lacks some angles")
    setup = Setup.from_json(fields["setup"], system, path, _REMEDY).on_torus()
    return SavedExperiment(setup, cut, values, fields, path)


def _checksum(fields: dict[str, Any]) -> int:
    return checksum({name: fields[name] for name in _SUMMED})
