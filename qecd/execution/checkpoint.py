"""The file in which a run records its progress. ``docs/reference/files.md`` describes its format.

It is an SQLite database, so a kill at any moment leaves it whole, and its lock keeps two processes
from paying for the same jobs.
"""

import contextlib
import json
import os
import secrets
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import attrs
import platformdirs

from qecd._util.files import require_writable
from qecd._util.formats import Json, checksum, reading, require, require_version
from qecd.errors import InputError, QECDError
from qecd.execution.counts import Counts, checksum_of_counts
from qecd.execution.partition import Chunk, ChunkLimits, Partition
from qecd.execution.tariff import Bill

APPLICATION_ID, VERSION = int.from_bytes(b"qecd"), 3
REMEDY = "It was left as it is. Name another checkpoint to start afresh."
FOLDER_VARIABLE = "QECD_CHECKPOINTS"
AUTOMATIC_NAME = "qecd-{}.checkpoint"

_RESULT_REMEDY = "Delete chunk {} from its table results, and it is fetched or simulated again."
_SUMMED = ("setup", "cut")
_LOCK_TIMEOUT = 2.0  # seconds; a process that only waits for jobs holds the lock for less
_TABLES = (
    "facts (json TEXT)",
    "jobs (chunk INTEGER PRIMARY KEY, state TEXT, id TEXT)",
    "results (chunk INTEGER PRIMARY KEY, json TEXT)",
    "checksums (chunk INTEGER PRIMARY KEY, crc INTEGER)",
    "caps (chunk INTEGER PRIMARY KEY, seconds INTEGER)",
    "bills (id TEXT PRIMARY KEY, seconds REAL)",
    "usage (id TEXT PRIMARY KEY, resource_units REAL, is_pending INTEGER)",
)


class JobRecord(NamedTuple):
    """What is known of the job that does a chunk."""

    state: Literal["sending", "sent", "missing"]
    id: str | None


class Checkpoint:
    """A checkpoint. The file is made only when :meth:`begin` is called.

    A ``with`` block reads its facts, and keeps it locked. Outside one, each call locks it briefly.

    Attributes:
        path: The file.
        facts: What the run recorded when it began; empty if it has not.
    """

    def __init__(self, path: Path, *, is_automatic: bool = False) -> None:
        self._is_automatic = is_automatic
        self.path = checkpoint_file(path)
        self.facts: Json = {}
        self._database: sqlite3.Connection | None = None
        self._holders, self._version = 0, VERSION
        places = self.path, self.path.resolve().parent  # SQLite's journal goes beside the file
        self._is_read_only = self.path.is_file() and not all(os.access(p, os.W_OK) for p in places)
        if not self._is_read_only:
            require_writable(self.path)

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as cleanup:
            self._holders += 1
            cleanup.push(self)
            if not self.facts and self.path.exists() and self.path.stat().st_size:
                self._read_facts()
            cleanup.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._holders -= 1
        self._release()

    @property
    def is_of_earlier_release(self) -> bool:
        """Whether its format shows that an earlier release began it."""
        return self._version < VERSION

    def require_writable(self) -> None:
        """Refuse to do work that could not be recorded."""
        if self._is_read_only:
            raise InputError(
                f"The checkpoint {str(self.path)!r} or its folder is read-only, and its run is not "
                "finished. Copy it to a place that can be written, and name the copy."
            )

    def begin(self, partition: Partition, facts: Json) -> None:
        """Make the file, and record what must stay the same until the run is done."""
        facts = {"tag": f"qecd-{secrets.token_hex(8)}", "cut": partition.to_json(), **facts}
        facts["is_spare"] = self._is_automatic
        facts["checksum"] = checksum({name: facts[name] for name in _SUMMED})
        with self._transaction(writes=True) as database:
            if database.execute("SELECT name FROM sqlite_master").fetchall():
                raise self._in_use()  # another run began while this one was being prepared
            database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            database.execute(f"PRAGMA user_version = {VERSION}")
            _make_tables(database)
            database.execute("INSERT INTO facts VALUES (?)", [json.dumps(facts)])
        self.facts = facts

    def jobs(self) -> dict[int, JobRecord]:
        """Return the job of each chunk that has one."""
        return {chunk: JobRecord(*job) for chunk, *job in self._rows("jobs")}

    def record_sending(self, chunk: Chunk, cap: int | None) -> None:
        """Record that a chunk is about to be sent, with this limit on its seconds."""
        with self._transaction(writes=True) as database:
            _make_tables(database)
            database.execute("REPLACE INTO jobs VALUES (?, 'sending', NULL)", [chunk.number])
            database.execute("REPLACE INTO caps VALUES (?, ?)", [chunk.number, cap])

    def update_job(self, chunk: Chunk, old_id: str | None, job: JobRecord) -> None:
        """Record a chunk's job, unless another process has sent the chunk anew."""
        with self._transaction(writes=True) as database:
            database.execute(
                "UPDATE jobs SET state = ?, id = ? WHERE chunk = ? AND id IS ?",
                [*job, chunk.number, old_id],
            )

    def caps(self) -> dict[int, int | None]:
        """Return the limit on the seconds of each chunk's latest job."""
        return dict(self._rows("caps"))

    def bills(self) -> dict[str, Bill]:
        """Return the bill of each job that has ended, well or not."""
        usage = {
            job_id: (units, bool(is_pending)) for job_id, units, is_pending in self._rows("usage")
        }
        return {
            job_id: Bill(seconds, *usage.get(job_id, ())) for job_id, seconds in self._rows("bills")
        }

    def record_bill(self, job_id: str, bill: Bill) -> None:
        """Record that a job has ended, and what is known of its bill."""
        seconds, *usage = bill  # apart, since older releases read the table of bills whole
        with self._transaction(writes=True) as database:
            _make_tables(database)
            database.execute("REPLACE INTO bills VALUES (?, ?)", [job_id, seconds])
            database.execute("REPLACE INTO usage VALUES (?, ?, ?)", [job_id, *usage])

    def results(
        self, partition: Partition, shape: Sequence[int], known: Iterable[Chunk] = ()
    ) -> dict[Chunk, list[Counts]]:
        """Return the counts of each chunk that is done, but for those that are known already."""
        done = {}
        may_be_short = self.facts.get("queue") == "vendor"  # some drop the shots that they doubt
        skipped = ",".join(str(chunk.number) for chunk in known)
        rows = self._query(f"SELECT * FROM results WHERE chunk NOT IN ({skipped})")
        checksums = dict(self._rows("checksums"))
        for number, text in rows:
            with reading(self.path, _RESULT_REMEDY.format(number)):
                chunk = partition.chunks[number]
                stored = json.loads(text, object_hook=Counts.json_hook)
                all_counts = [Counts.checked(t, shape, is_exact=not chunk.shots) for t in stored]
                is_whole = may_be_short or all(
                    counts.weights.sum() >= (chunk.shots or 0) for counts in all_counts
                )
                expected = len(chunk) * partition.sweep.copies
                require(is_whole and len(all_counts) == expected, "shots are missing")
                if self._version >= 3:
                    is_same = checksums.get(number) == self._checksum(chunk, all_counts)
                    require(is_same, "counts do not match their checksum")
            done[chunk] = all_counts
        return done

    def record_result(self, chunk: Chunk, all_counts: Sequence[Counts]) -> None:
        """Record that a chunk is done."""
        text = json.dumps([counts.to_json() for counts in all_counts], separators=(",", ":"))
        with self._transaction(writes=True) as database:
            database.execute("REPLACE INTO results VALUES (?, ?)", [chunk.number, text])
            if self._version >= 3:
                summed = self._checksum(chunk, all_counts)
                database.execute("REPLACE INTO checksums VALUES (?, ?)", [chunk.number, summed])

    def _checksum(self, chunk: Chunk, all_counts: Sequence[Counts]) -> int:
        """Include the run and the chunk, so that sound counts in the wrong place are noticed."""
        place = checksum({"tag": self.facts["tag"], "chunk": chunk.number})
        return checksum_of_counts(all_counts, max(self.facts["setup"]["qubits"]), place)

    def _read_facts(self) -> None:
        ((owner,),) = self._query("PRAGMA application_id")
        if not owner and not self._query("SELECT name FROM sqlite_master"):
            return  # a run was stopped before it had begun
        if owner != APPLICATION_ID:
            raise self._foreign()
        ((self._version,),) = self._query("PRAGMA user_version")
        require_version(self.path, self._version, VERSION)
        rows = self._query("SELECT json FROM facts")
        with reading(self.path, REMEDY):
            facts = json.loads(rows[0][0])
            require(facts["tag"] and facts["experiment"]["seed"] >= 0, "its seed is not valid")
            if self._version == 1:
                limits = attrs.astuple(ChunkLimits(**facts["limits"]))
                require(min(limits) >= 1, "its limits are not valid")
            else:
                summed = checksum({name: facts[name] for name in _SUMMED})
                require(facts["checksum"] == summed, "its checksum does not match")
        self.facts = facts

    def _rows(self, table: str) -> list[Any]:
        """Return a table's rows. An older file lacks some tables, until they are first written."""
        if not self.facts or (table,) not in self._query("SELECT name FROM sqlite_master"):
            with reading(self.path, REMEDY):
                require(not self.facts or table != "jobs", "it lacks its jobs")
            return []
        return self._query(f"SELECT * FROM {table} ORDER BY 1")

    def _query(self, statement: str) -> list[Any]:
        with self._transaction(writes=False) as database:
            return database.execute(statement).fetchall()

    @contextlib.contextmanager
    def _transaction(self, *, writes: bool) -> Iterator[sqlite3.Connection]:
        if writes:
            self.require_writable()
        is_reopened = bool(self.facts) and self._database is None
        if is_reopened and not self.path.exists():
            raise self._gone()
        try:
            self._database = self._database or _connect(self.path, _LOCK_TIMEOUT)
            with self._database as database:
                database.execute("BEGIN" if self._is_read_only else "BEGIN EXCLUSIVE")
                same_run = "SELECT 1 FROM facts WHERE instr(json, ?)"
                if is_reopened and not database.execute(same_run, [self.facts["tag"]]).fetchall():
                    raise self._gone()
                yield database
        except sqlite3.Error as error:
            raise self._explained(error) from None
        finally:
            self._release()

    def _release(self) -> None:
        if self._database is not None and not self._holders:
            self._database.close()
            self._database = None

    def _explained(self, error: sqlite3.Error) -> QECDError:
        name, code = str(self.path), getattr(error, "sqlite_errorname", "")
        is_about_locks = code == "SQLITE_BUSY" or code.endswith("LOCK")
        if is_about_locks and not has_locks(self.path.parent):
            return InputError(
                f"{name!r} is on a file system that has no locks, as some network drives do. "
                "Without them two runs could pay for the same jobs. Put it on a local disk."
            )
        match code:
            case "SQLITE_NOTADB":
                return self._foreign()
            case "SQLITE_BUSY":
                return self._in_use()
            case "SQLITE_CORRUPT" | "SQLITE_ERROR" | "":
                return InputError(f"{name!r} is damaged: {error}. {REMEDY}")
        return QECDError(f"The checkpoint {name!r} cannot be used: {error}.")

    def _foreign(self) -> InputError:
        return InputError(f"{str(self.path)!r} is not a qecd checkpoint. {REMEDY}")

    def _gone(self) -> QECDError:
        return QECDError(
            f"The checkpoint {str(self.path)!r} is no longer this run's: it was moved, deleted or "
            "replaced, or another call has returned its result."
        )

    def _in_use(self) -> InputError:
        return InputError(f"{str(self.path)!r} is in use by another run. Wait for it.")


def _connect(path: Path, timeout: float) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=timeout, isolation_level=None)
    database.execute("PRAGMA locking_mode = EXCLUSIVE")
    return database


def _make_tables(database: sqlite3.Connection) -> None:
    for table in _TABLES:
        database.execute(f"CREATE TABLE IF NOT EXISTS {table}")


def has_locks(folder: Path) -> bool:
    """Try to lock a new file, since SQLite reports a lack of locks as a file in use."""
    probe = folder / f".qecd-{secrets.token_hex(8)}.probe"
    try:
        with contextlib.closing(_connect(probe, 0)) as database:
            database.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        return getattr(error, "sqlite_errorname", "") == "SQLITE_CANTOPEN"  # that shows nothing
    finally:
        with contextlib.suppress(OSError):
            probe.unlink()
    return True


def checkpoint_file(path: Path) -> Path:
    """Return the file that a checkpoint's name stands for, since that may be a folder."""
    return path / "qecd.checkpoint" if path.is_dir() else path


def automatic_checkpoint(name: str) -> Checkpoint:
    """Return a checkpoint for a run that was given none, so that no paid shot is lost."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if os.access(folder, os.W_OK) and has_locks(folder):
                return Checkpoint(folder / AUTOMATIC_NAME.format(name), is_automatic=True)
    raise InputError(
        f"No automatic checkpoint can be kept in {str(_folders()[0])!r}, which must be a folder "
        f"that can be written and locked. Name a checkpoint, or set {FOLDER_VARIABLE} to another."
    )


def earlier_checkpoints(beside: Checkpoint) -> Iterator[Checkpoint]:
    """Yield the automatic checkpoints that earlier releases have left in the same folder."""
    for path in sorted(beside.path.parent.glob(AUTOMATIC_NAME.format("*"))):
        try:
            with Checkpoint(path, is_automatic=True) as checkpoint:
                is_earlier = checkpoint.is_of_earlier_release
        except QECDError:  # another run's trouble must not stop this one
            continue
        if is_earlier:
            yield checkpoint


def retire(checkpoint: Checkpoint) -> None:
    """Delete an automatic checkpoint, but no copy of one, so that the same call is a new run."""
    folders = [folder.resolve() for folder in _folders()]
    if checkpoint.facts.get("is_spare") and checkpoint.path.parent.resolve() in folders:
        with contextlib.suppress(OSError):  # it may be gone, or read-only
            checkpoint.path.unlink()


def _folders() -> list[Path]:
    """Return a folder that outlasts a restart, and a stopgap for a home that cannot hold one."""
    if chosen := os.environ.get(FOLDER_VARIABLE):
        return [Path(chosen).expanduser()]
    lasting = platformdirs.user_data_path("qecd", appauthor=False) / "checkpoints"
    return [lasting, Path(tempfile.gettempdir(), f"qecd-{Path.home().name}")]
