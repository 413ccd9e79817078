"""Whether the skill that an attractor states is what later rows get, over two families of records.

Give "first" or "second" to try only that family. The method was tuned on the first alone.
"""

import functools
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measuring import Table

import qecd

sys.path.append(str(Path(__file__).parent.parent / "tests/support"))
from families import SOURCES, member

RECORDS, LEADS = 216, 7
LEAST_COVERAGE, MOST_COVERAGE = 0.65, 0.92


class Verdict(NamedTuple):
    name: str
    has_right_errors: bool
    coverage: np.ndarray
    has_cause: bool
    is_warned: bool
    is_cause_named: bool

    def passes(self, coverage):
        holds = np.all((coverage >= LEAST_COVERAGE) & (coverage <= MOST_COVERAGE))
        return (self.has_right_errors and holds) or self.is_cause_named


def judge(family, number):
    """Score one record's attractor on its later rows, at leads from one row to its horizon."""
    record = member(family, number)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        attractor = qecd.from_trajectory(record.rows, 1)
        said, stated = " ".join(str(warning.message) for warning in caught), attractor.skill
        (live,) = np.nonzero(stated.leads <= min(stated.horizon, len(record.later) / 2))
        chosen = np.unique(np.linspace(0, live[-1], LEADS).round().astype(int))
        model = qecd.embed(attractor, attractor.n_qubits)
        later = qecd.hindcast(model, record.later, stated.leads[chosen])
    causes = {
        "short": record.is_short,
        "drift": record.drifts,
        "like noise": later.errors[0] > 0.85,
    }
    phrases = [phrase for phrase, holds in causes.items() if holds]
    gaps = np.abs(stated.errors[chosen] - later.errors)
    return Verdict(
        name=record.name,
        has_right_errors=(gaps <= np.maximum(0.1, later.errors / 4)).all(),
        coverage=np.mean(list(later.coverage.values()), axis=0),
        has_cause=bool(phrases),
        is_warned=bool(said),
        is_cause_named=any(phrase in said for phrase in phrases),
    )


def report(table, family, verdicts):
    def share(name, flags, **target):
        table.row(f"{family}: {name}", np.mean(flags), f"{sum(flags)} of {len(flags)}", **target)

    passed = [each.passes(each.coverage.mean()) for each in verdicts]
    sound = [each for each in verdicts if not each.has_cause]
    share("right, or told the true cause", passed, least=0.95)
    share("the same, with the band right at every lead", [v.passes(v.coverage) for v in verdicts])
    share("right, of those with no cause", [v.passes(v.coverage.mean()) for v in sound])
    share("warned, of those with no cause", [each.is_warned for each in sound], most=0.1)
    for verdict, has_passed in zip(verdicts, passed, strict=True):
        if not has_passed:
            fault = "the band" if verdict.has_right_errors else "the error"
            print(f"  Wrong in {fault}: {verdict.name}")


def main():
    table = Table()
    with ProcessPoolExecutor() as pool:
        for family in sys.argv[1:] or SOURCES:
            report(table, family, list(pool.map(functools.partial(judge, family), range(RECORDS))))
    table.exit()


if __name__ == "__main__":
    main()
