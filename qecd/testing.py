"""Assertions for the test suites of your own systems and maps."""

from qecd._util.validation import shown
from qecd.checks.report import Doubt, Report
from qecd.checks.systems import check_system
from qecd.embedding.model import Embedding
from qecd.errors import InputError
from qecd.levels import ClassicalSystem
from qecd.maps import Map

__all__ = ["assert_valid_map", "assert_valid_system"]


def assert_valid_system(system: ClassicalSystem, *, allow_unverified: bool = False) -> None:
    """Raise an ``AssertionError``, with the report, unless :func:`~qecd.check_system` passes.

    Args:
        system: The system.
        allow_unverified: Accept a system that has no flow or vector field to check against.

    Examples:
        >>> from qecd.systems import Kepler
        >>> assert_valid_system(Kepler(eccentricity=0.6))
    """
    __tracebackhide__ = True  # pytest then points at the caller
    _require(check_system(system), allow_unverified)


def assert_valid_map(arrow: Map | Embedding, *, allow_unverified: bool = True) -> None:
    """Raise an ``AssertionError``, with the report, unless a map's checks pass.

    Args:
        arrow: A map or a chain. Or a model, which also tests that its maps keep expectations.
        allow_unverified: Accept checks that are too large to run, or hold by definition. A level
            that offers no probes, times or distance is never accepted.
    """
    __tracebackhide__ = True
    if not isinstance(arrow, Map | Embedding):
        raise InputError(f"arrow must be a Map or an Embedding, got {shown(arrow)}.")
    _require(arrow.check(), allow_unverified)


def _require(report: Report, allow_unverified: bool) -> None:
    __tracebackhide__ = True
    doubts = {check.doubt for check in report if check.status == "unverified"}
    if not report.ok or Doubt.MISSING_HOOK in doubts or (doubts and not allow_unverified):
        raise AssertionError(f"Not every check passed.\n{report}")
