"""The file in which a run records its progress. ``docs/reference/files.md`` describes its format.

It is an SQLite database, so a kill at any moment leaves it whole, and its lock keeps two processes
from paying for the same jobs.
"""

import contextlib
import json
import secrets
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import attrs

from qecd._util.files import reading, require, require_version, require_writable
from qecd.errors import InputError, QECDError
from qecd.execution.chunks import Chunk, ChunkLimits
from qecd.execution.tally import Tally

APPLICATION_ID, VERSION = int.from_bytes(b"qecd"), 1
_NAME_IN_FOLDER = "qecd.checkpoint"
REMEDY = "It was left as it is. Name another checkpoint to start afresh."


class Job(NamedTuple):
    """What is known of the job that does a chunk."""

    state: Literal["sending", "sent", "missing"]
    id: str | None


class Checkpoint:
    """An open checkpoint. The file is made only when :meth:`begin` is called.

    Attributes:
        path: The file.
        facts: What the run recorded when it began; empty if it has not.
    """

    def __init__(self, path: Path) -> None:
        self.path = path / _NAME_IN_FOLDER if path.is_dir() else path
        self.facts: dict[str, Any] = {}
        self._database: sqlite3.Connection | None = None
        require_writable(self.path)

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as cleanup:
            cleanup.push(self)
            if self.path.exists() and self.path.stat().st_size:
                self._read_facts()
            cleanup.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._database is not None:
            self._database.close()

    def require_experiment(self, differences: Callable[[dict[str, Any]], list[str]]) -> None:
        """Refuse to go on if the experiment that began here shows any differences."""
        with reading(self.path, REMEDY):
            changed = differences(self.facts["experiment"])
        if changed:
            raise InputError(
                f"The checkpoint {str(self.path)!r} belongs to a different experiment: its "
                f"{' and '.join(changed)} differ. {REMEDY}"
            )

    def begin(self, experiment: dict[str, Any], limits: ChunkLimits, **facts: Any) -> None:
        """Make the file, and record what must stay the same until the run is done."""
        tag = f"qecd-{secrets.token_hex(8)}"
        self.facts = {"tag": tag, "experiment": experiment, "limits": attrs.asdict(limits), **facts}
        with self._transaction() as database:
            database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            database.execute(f"PRAGMA user_version = {VERSION}")
            database.execute("CREATE TABLE facts (json TEXT)")
            database.execute("CREATE TABLE jobs (chunk INTEGER PRIMARY KEY, state TEXT, id TEXT)")
            database.execute("CREATE TABLE results (chunk INTEGER PRIMARY KEY, json TEXT)")
            database.execute("INSERT INTO facts VALUES (?)", [json.dumps(self.facts)])

    def jobs(self) -> dict[int, Job]:
        """Return the job of each chunk that has one."""
        rows = self._query("SELECT chunk, state, id FROM jobs ORDER BY chunk") if self.facts else []
        return {chunk: Job(*job) for chunk, *job in rows}

    def record_job(self, chunk: Chunk, job: Job) -> None:
        """Record a chunk's job."""
        with self._transaction() as database:
            database.execute("REPLACE INTO jobs VALUES (?, ?, ?)", [chunk.number, *job])

    def results(self, chunks: Sequence[Chunk], shape: Sequence[int]) -> dict[Chunk, list[Tally]]:
        """Return the tallies of each chunk that is done."""
        done = {}
        for number, text in self._query("SELECT chunk, json FROM results"):
            with reading(self.path, REMEDY):
                chunk = chunks[number]
                stored = json.loads(text, object_hook=Tally.json_hook)
                tallies = [Tally.checked(t, shape, is_exact=not chunk.shots) for t in stored]
                is_whole = all(t.weights.sum() >= (chunk.shots or 0) for t in tallies)
                require(is_whole and len(tallies) == len(chunk), "shots are missing")
            done[chunk] = tallies
        return done

    def record_result(self, chunk: Chunk, tallies: Sequence[Tally]) -> None:
        """Record that a chunk is done."""
        text = json.dumps([tally.to_json() for tally in tallies], separators=(",", ":"))
        with self._transaction() as database:
            database.execute("REPLACE INTO results VALUES (?, ?)", [chunk.number, text])

    def _read_facts(self) -> None:
        ((owner,),) = self._query("PRAGMA application_id")
        if not owner and not self._query("SELECT name FROM sqlite_master"):
            return  # a run was stopped before it had begun
        if owner != APPLICATION_ID:
            raise self._foreign()
        require_version(self.path, self._query("PRAGMA user_version")[0][0], VERSION)
        rows = self._query("SELECT json FROM facts")
        with reading(self.path, REMEDY):
            facts = json.loads(rows[0][0])
            numbers = [
                facts["experiment"]["seed"] + 1,
                *attrs.astuple(ChunkLimits(**facts["limits"])),
            ]
            require(facts["tag"] and min(numbers) >= 1, "its seed or limits are not valid")
        self.facts = facts

    def _foreign(self) -> InputError:
        return InputError(f"{str(self.path)!r} is not a qecd checkpoint. {REMEDY}")

    def _query(self, statement: str) -> list[Any]:
        with self._transaction() as database:
            return database.execute(statement).fetchall()

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            if self._database is None:
                self._database = sqlite3.connect(self.path, timeout=0, isolation_level=None)
                self._database.execute("PRAGMA locking_mode = EXCLUSIVE")
            with self._database as database:
                database.execute("BEGIN EXCLUSIVE")
                yield database
        except sqlite3.Error as error:
            name = str(self.path)
            match getattr(error, "sqlite_errorname", ""):
                case "SQLITE_NOTADB":
                    raise self._foreign() from None
                case "SQLITE_BUSY":
                    raise InputError(f"{name!r} is in use by another run. Wait for it.") from None
                case "SQLITE_CORRUPT" | "SQLITE_ERROR" | "":
                    raise InputError(f"{name!r} is damaged: {error}. {REMEDY}") from None
            raise QECDError(f"The checkpoint {name!r} cannot be used: {error}.") from None
