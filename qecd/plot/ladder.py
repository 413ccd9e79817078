"""The paper's Fig. 2, drawn from a model's own chains and checks."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from qecd._util.validation import require_type
from qecd.checks.report import Check, Doubt, Kind
from qecd.embedding.model import Embedding
from qecd.levels import (
    ClassicalSystem,
    FourierBasis,
    Level,
    MatrixLevel,
    MeasuredBasis,
    QuantumComputer,
    RKHSQuantumSystem,
    StatisticalLevel,
)
from qecd.maps import Chain
from qecd.maps.base import Map
from qecd.plot import style

_MEASURED = r"Q(\mathbb{B}_n)", r"\tilde\Psi^t_n", r"B(\mathbb{B}_n)", r"\tilde{\mathcal{U}}^t_n"
# The name of each level; its states and their evolution; its observables and theirs.
_LEVELS: dict[type, tuple[str, str, str, str, str]] = {
    ClassicalSystem: ("classical", "X", r"\Phi^t", r"\mathfrak{A}", "U^t"),
    StatisticalLevel: ("statistical", r"\mathcal{P}(X)", r"\Phi^t_*", r"\mathfrak{A}", "U^t"),
    RKHSQuantumSystem: ("RKHS", r"Q(\mathcal{H})", r"\Psi^t", r"B(\mathcal{H})", r"\mathcal{U}^t"),
    MatrixLevel: (
        "matrices",
        r"Q(\mathcal{H}_n)",
        r"\Psi^t_n",
        r"B(\mathcal{H}_n)",
        r"\mathcal{U}^t_n",
    ),
    QuantumComputer: (
        "qubits",
        r"Q(\mathbb{B}_n)",
        r"\hat\Psi^t_n",
        r"B(\mathbb{B}_n)",
        r"\hat{\mathcal{U}}^t_n",
    ),
    FourierBasis: ("Fourier basis", *_MEASURED),
    MeasuredBasis: ("measured basis", *_MEASURED),
    Level: ("other", r"\cdot", "t", r"\cdot", "t"),
}
_VERDICTS = {
    "passed": ("✓", style.BLUE),
    "failed": ("✗", style.ORANGE),
    "unverified": ("○", style.GREY),
}
_STATES, _OBSERVABLES, _WIDTH, _MIDDLE = 1.6, 7.2, 2.9, 5.85
_APPROXIMATE = 1e-6  # a larger tolerance is a derived bound, and worth showing
_TEXT: dict[str, Any] = {"ha": "center", "va": "center", "parse_math": False, "usetex": False}


def diagram(model: Embedding, *, ax: Axes | None = None) -> Axes:
    """Draw a model's diagram, with each square's measured error, and with failures marked.

    Between the columns stands how well each step keeps expectations. This runs ``model.check()``.
    """
    require_type("model", model, Embedding)
    checks, rows = list(model.check()), [model.system, *(step.target for step in model.states)]
    ax = style.axes(ax, 10.5, 1.6 + 1.05 * len(rows))
    for x, title in ((_STATES + _WIDTH / 2, "states"), (_OBSERVABLES + _WIDTH / 2, "observables")):
        ax.text(x, 0.62, title, size=12, weight="bold", **_TEXT)
    ax.text(_MIDDLE, 0.62, "expectations", size=12, weight="bold", **_TEXT)
    for row, level in enumerate(rows):
        ax.text(0, -row, _words(level)[0], va="center", size=11, color=style.GREY)

    _draw_column(ax, model.states, range(len(rows)), Kind.SQUARE_OF_STATES, checks)
    places = [0]
    for step in model.observables:  # a level that the states skip shares the row above
        later = [row for row in range(places[-1] + 1, len(rows)) if rows[row] == step.target]
        places.append(later[0] if later else places[-1] + 1)
    _draw_column(ax, model.observables, places, Kind.SQUARE_OF_OBSERVABLES, checks)
    for row, step in enumerate(model.states):
        if check := _take(checks, Kind.EXPECTATIONS, step):
            _draw_verdict(ax, _MIDDLE, -row - 0.5, check)

    # The readout's checks, and anything else that failed, go underneath.
    rest = [c for c in checks if c.status == "failed" or c.kind in (Kind.GATES, Kind.READOUT)]
    bottom = -max(len(rows) - 1, places[-1]) - 0.6
    flush_left: dict[str, Any] = _TEXT | {"ha": "left"}
    for line, check in enumerate(rest):
        mark, colour = _VERDICTS[check.status]
        name = ", ".join(filter(None, [textwrap.shorten(check.name, 80), check.equation]))
        text = f"{mark} {name}: {_measure(check)}"
        ax.text(_STATES, bottom - 0.24 * line, text, color=colour, **flush_left)
    ax.set(xlim=(0, _OBSERVABLES + _WIDTH + 0.5), ylim=(bottom - 0.24 * len(rest), 0.85))
    ax.set_axis_off()
    return ax


def _draw_column(
    ax: Axes, chain: Chain, rows: Sequence[int], kind: Kind, checks: list[Check]
) -> None:
    """Draw one ladder of squares, and take the checks that it shows out of the list."""
    left, first = (_STATES, 1) if kind is Kind.SQUARE_OF_STATES else (_OBSERVABLES, 3)
    right = left + _WIDTH
    for row, level in zip(rows, [chain.source, *(step.target for step in chain)], strict=True):
        space, evolution = _words(level)[first : first + 2]
        for x in (left, right):
            ax.text(x, -row, f"${space}$", size=12, ha="center", va="center")
        _arrow(ax, (left + 0.42, -row), (right - 0.42, -row))
        ax.text(
            left + _WIDTH / 2,
            -row,
            f"${evolution}$",
            size=11,
            ha="center",
            va="center",
            backgroundcolor="white",
        )
    for step, top, low in zip(chain, rows, rows[1:], strict=False):
        for x in (left, right):
            _arrow(ax, (x, -top - 0.17), (x, -low + 0.17))
        middle = left + _WIDTH / 2, -(top + low) / 2
        name = step.display_name()
        ax.text(middle[0], middle[1] + 0.12, name if len(name) <= 28 else f"{name[:27]}…", **_TEXT)
        if check := _take(checks, kind, step):
            _draw_verdict(ax, middle[0], middle[1] - 0.12, check)
            if check.status == "failed":
                ax.fill_between(
                    [left, right], -top, -low, color=style.ORANGE, alpha=0.12, linewidth=0
                )


def _take(checks: list[Check], kind: Kind, step: Map) -> Check | None:
    """Remove and return the first check of this kind on this map."""
    for position, check in enumerate(checks):
        if check.kind is kind and check.subject == step.display_name():
            return checks.pop(position)
    return None


def _words(level: Level) -> tuple[str, ...]:
    return next(words for kind, words in _LEVELS.items() if isinstance(level, kind))


def _arrow(ax: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    ax.annotate("", end, start, arrowprops={"arrowstyle": "->", "color": "0.25", "linewidth": 1})


def _measure(check: Check) -> str:
    if check.status == "unverified":
        return "by definition" if check.doubt is Doubt.BY_DEFINITION else "unverified"
    error = "" if math.isnan(check.error) else f"{check.error:.1e}"
    if check.status == "failed":
        return f"FAILS {error}"
    return f"{error} ≤ {check.tolerance:.1e}" if check.tolerance > _APPROXIMATE else error


def _draw_verdict(ax: Axes, x: float, y: float, check: Check) -> None:
    mark, colour = _VERDICTS[check.status]
    weight = "bold" if check.status == "failed" else "normal"
    ax.text(x, y, f"{mark} {_measure(check)}", color=colour, weight=weight, **_TEXT)
