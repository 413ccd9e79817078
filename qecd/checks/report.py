"""Checks of identities, and the reports that collect them."""

import contextlib
import enum
import functools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import TYPE_CHECKING, Literal

import attrs

from qecd._util.tables import format_table, html_table
from qecd.errors import MissingHookError, QECDError, TooLargeError
from qecd.limits import EXACT_TOLERANCE

if TYPE_CHECKING:
    import pandas as pd

_HEADER = ("status", "identity", "Eq.", "error", "tolerance")
_COLUMNS = ("name", "equation", "status", "error", "tolerance", "reason")
_MARKS = {"passed": "✓", "failed": "✗", "unverified": "○"}

_checking = ContextVar("checking", default=True)


@contextlib.contextmanager
def unchecked() -> Iterator[None]:
    """Compose maps and build models without checking any identity.

    Levels and columns must still meet, and ``check()`` still reports when it is called.
    """
    token = _checking.set(False)
    try:
        yield
    finally:
        _checking.reset(token)


def checks_are_on() -> bool:
    """Tell whether the caller is outside every ``unchecked()`` block."""
    return _checking.get()


class Kind(enum.Enum):
    """What a check is about."""

    SYSTEM = enum.auto()
    SQUARE_OF_STATES = enum.auto()
    SQUARE_OF_OBSERVABLES = enum.auto()
    DEFINITION = enum.auto()
    GATES = enum.auto()
    EXPECTATIONS = enum.auto()
    READOUT = enum.auto()
    CONDITIONING = enum.auto()


class Doubt(enum.Enum):
    """Why a check is unverified."""

    BY_DEFINITION = "Holds by definition: both sides run the same code."
    TOO_LARGE = "Too large to check."
    TOO_LOOSE = "The bound is too loose at this size to mean anything."
    DOES_NOT_APPLY = "There is nothing to probe."
    MISSING_HOOK = "A level does not say how to check it."


@attrs.frozen
class Check:
    """The verdict on one identity.

    Attributes:
        name: The identity, in words.
        equation: Its number in the paper, such as ``"(37)"``.
        status: ``"passed"``, ``"failed"`` or ``"unverified"``.
        error: The distance between the two sides at the worst probe; NaN if none was measured.
        tolerance: The distance allowed at that probe.
        reason: Where the check failed, why it is unverified, or what a statistical test measured.
    """

    name: str
    equation: str
    status: Literal["passed", "failed", "unverified"]
    error: float = attrs.field(default=math.nan, converter=float)
    tolerance: float = attrs.field(default=math.nan, converter=float)
    reason: str = ""
    # For the library's own displays and assertions, which must not depend on the words.
    kind: Kind | None = attrs.field(default=None, kw_only=True, repr=False, eq=False)
    subject: str = attrs.field(default="", kw_only=True, repr=False, eq=False)  # a map's name
    doubt: Doubt | None = attrs.field(default=None, kw_only=True, repr=False, eq=False)


@attrs.frozen(repr=False)
class Report:
    """A sequence of checks, which prints as a table."""

    checks: tuple[Check, ...] = attrs.field(converter=tuple[Check, ...])

    @property
    def ok(self) -> bool:
        """Whether nothing failed. Some checks may be unverified."""
        return all(check.status != "failed" for check in self)

    def to_pandas(self) -> "pd.DataFrame":
        """Return a table with a row for each check, and a column for each attribute of a check.

        The columns are ``name``, ``equation``, ``status``, ``error``, ``tolerance`` and ``reason``.
        """
        import pandas as pd  # here, since it is slow to load

        rows = [[getattr(check, column) for column in _COLUMNS] for check in self]
        return pd.DataFrame(rows, columns=_COLUMNS).astype({"error": float, "tolerance": float})

    def __bool__(self) -> bool:
        return self.ok

    def __iter__(self) -> Iterator[Check]:
        return iter(self.checks)

    def __len__(self) -> int:
        return len(self.checks)

    def __getitem__(self, position: int) -> Check:
        return self.checks[position]

    def __repr__(self) -> str:
        rows, notes = self._cells()
        return f"{format_table(_HEADER, rows, left=3)}\n\n{notes}"

    def _repr_html_(self) -> str:
        rows, notes = self._cells()
        marked = [
            (f"{_MARKS[check.status]} {row[0]}", *row[1:])
            for check, row in zip(self, rows, strict=True)
        ]
        return html_table(_HEADER, marked, left=3, note=notes)

    def _cells(self) -> tuple[list[tuple[str, ...]], str]:
        reasons = list(dict.fromkeys(check.reason for check in self if check.reason))
        rows = [
            (
                check.status + (f" [{reasons.index(check.reason) + 1}]" if check.reason else ""),
                check.name,
                check.equation,
                *("-" if math.isnan(x) else f"{x:.1e}" for x in (check.error, check.tolerance)),
            )
            for check in self
        ]
        notes = [f"[{number}] {reason}" for number, reason in enumerate(reasons, start=1)]
        return rows, "\n".join([*notes, _tally(self)])


def _tally(report: Report) -> str:
    count = Counter(check.status for check in report)
    return f"{count['passed']} passed, {count['failed']} failed, {count['unverified']} unverified."


class CommutationError(QECDError):
    """An identity of the diagram does not hold.

    Attributes:
        report: Every check that was run, the failed ones among them.
    """

    def __init__(self, report: Report) -> None:
        super().__init__(report)
        self.report = report

    def __str__(self) -> str:
        lines = []
        for check in self.report:
            if check.status == "failed":
                equation = f", Eq. {check.equation}" if check.equation else ""
                lines += [f'The identity "{check.name}" fails{equation}.', f"  {check.reason}"]
        lines.append(
            f"  {_tally(self.report)} See error.report, or compose inside "
            "`with qecd.unchecked():` to study it."
        )
        return "\n".join(lines)


def enforce(checks: Iterable[Check]) -> None:
    """Raise :class:`CommutationError` if any of the checks failed."""
    report = Report(tuple(checks))
    if not report.ok:
        raise CommutationError(report)


@attrs.frozen
class Residual:
    """The distance between the two sides of an identity at one probe.

    Attributes:
        error: The distance.
        where: The probe, in words.
        slack: What a derived bound or a level's rounding allows, beyond ``EXACT_TOLERANCE``.
        scale: The size of the sides. A tolerance this large would let anything pass.
        is_extra: Whether the probe is only there to find faults. If it finds none, the check's
            figures and its verdict come from the other probes.
    """

    error: float
    where: str
    slack: float = 0.0
    scale: float = 1.0
    is_extra: bool = False

    @property
    def tolerance(self) -> float:
        """The distance allowed."""
        return EXACT_TOLERANCE + self.slack

    @property
    def severity(self) -> float:
        """The error over the tolerance. NaN counts as a failure."""
        return math.inf if math.isnan(self.error) else self.error / self.tolerance


def verify(
    name: str,
    equation: str,
    residuals: Callable[[], Iterable[Residual]],
    *,
    kind: Kind,
    subject: str = "",
    by_definition: bool = False,
) -> Check:
    """Measure an identity and give the verdict.

    Args:
        name: The identity, in words.
        equation: Its number in the paper.
        residuals: Measures it at each probe.
        kind: What it is about.
        subject: The name of the map that it is about, if any.
        by_definition: Whether both sides run the same code, so that agreement proves nothing.
    """
    check = functools.partial(Check, name, equation, kind=kind, subject=subject)
    measured: list[Residual] = []
    doubt, reason = Doubt.BY_DEFINITION if by_definition else None, ""
    try:
        for residual in residuals():
            measured.append(residual)
    except TooLargeError as error:
        doubt, reason = Doubt.TOO_LARGE, f"{Doubt.TOO_LARGE.value} {error}"
    except MissingHookError as error:
        doubt, reason = Doubt.MISSING_HOOK, str(error)
    except QECDError as error:
        return check("failed", reason=str(error))
    if all(residual.severity <= 1 for residual in measured):
        measured = [residual for residual in measured if not residual.is_extra]
    if not measured:
        doubt = doubt or Doubt.DOES_NOT_APPLY
        return check("unverified", reason=reason or doubt.value, doubt=doubt)

    worst = max(measured, key=lambda residual: residual.severity)
    if worst.severity > 1:
        reason = (
            f"The two sides differ by {worst.error:.3g} (tolerance {worst.tolerance:.3g}) "
            f"{worst.where}."
        )
        return check("failed", worst.error, worst.tolerance, reason)
    if not reason and any(residual.tolerance >= residual.scale for residual in measured):
        doubt = Doubt.TOO_LOOSE
    if doubt is None:
        return check("passed", worst.error, worst.tolerance)
    return check("unverified", worst.error, worst.tolerance, reason or doubt.value, doubt=doubt)
