"""The paper's Fig. 2, drawn from a model's own chains and checks."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from qecd import maps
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
from qecd.plot import style

_MEASURED = r"Q(\mathbb{B}_n)", r"\tilde\Psi^t_n", r"B(\mathbb{B}_n)", r"\tilde{\mathcal{U}}^t_n"
# The name of each level; its states and their evolution; its observables and theirs.
_LEVELS: dict[type, tuple[str, str, str, str, str]] = {
    ClassicalSystem: ("1. classical", "X", r"\Phi^t", r"\mathfrak{A}", "U^t"),
    StatisticalLevel: ("2. statistical", r"\mathcal{P}(X)", r"\Phi^t_*", r"\mathfrak{A}", "U^t"),
    RKHSQuantumSystem: (
        "3. quantum",
        r"Q(\mathcal{H})",
        r"\Psi^t",
        r"B(\mathcal{H})",
        r"\mathcal{U}^t",
    ),
    MatrixLevel: (
        "4. matrices",
        r"Q(\mathcal{H}_n)",
        r"\Psi^t_n",
        r"B(\mathcal{H}_n)",
        r"\mathcal{U}^t_n",
    ),
    QuantumComputer: (
        "5. qubits",
        r"Q(\mathbb{B}_n)",
        r"\hat\Psi^t_n",
        r"B(\mathbb{B}_n)",
        r"\hat{\mathcal{U}}^t_n",
    ),
    FourierBasis: ("after the QFT", *_MEASURED),
    MeasuredBasis: ("as measured", *_MEASURED),
    Level: ("another level", r"\cdot", "t", r"\cdot", "t"),
}
# The paper's symbol for each map. A subclass takes its parent's.
_SYMBOLS: dict[type, str] = {
    maps.Dirac: r"\delta",
    maps.MeasureEmbedding: "P",
    maps.FeatureMap: r"\mathcal{F}",
    maps.ObservableMap: "T",
    maps.StateProjection: r"\Pi_n^{\prime}",
    maps.ObservableProjection: r"\Pi_n",
    maps.QubitEncoding: r"\mathcal{W}_n",
    maps.QFT: r"\mathfrak{F}_{n,d}",
}
_VERDICTS = {
    "passed": ("✓", style.BLUE),
    "failed": ("✗", style.ORANGE),
    "unverified": ("○", style.GREY),
}
_STATES, _MIDDLE, _OBSERVABLES, _WIDTH, _RIGHT = 2.25, 6.28, 7.4, 2.8, 10.8  # about inches
_BAND, _HALF_BAND = "#EAF1F7", 0.25
_LINE = 0.23  # the height of a line of text, in rows
_APPROXIMATE = 1e-6  # a larger tolerance is a derived bound, and worth showing
_TEXT: dict[str, Any] = {"ha": "center", "va": "center", "parse_math": False, "usetex": False}
_FLUSH_LEFT: dict[str, Any] = _TEXT | {"ha": "left"}
_MATH: dict[str, Any] = {"size": 15, "math_fontfamily": "cm", "va": "center"}
_KEY = "Time runs to the right. A number is the measured gap between the two ways round a square."


def diagram(model: Embedding, *, ax: Axes | None = None) -> Axes:
    """Draw the paper's Fig. 2 for a model, with each square's measured error and any failures.

    Each map has the paper's symbol beside the name of its class. Between the columns stands how
    well each step keeps expectations. This runs ``model.check()``.
    """
    require_type("model", model, Embedding)
    checks, rows = list(model.check()), [model.system, *(step.target for step in model.states)]
    ax = style.axes(ax, _RIGHT, 1.0 + 0.87 * len(rows))
    for x, title in ((_STATES + _WIDTH / 2, "states"), (_OBSERVABLES + _WIDTH / 2, "observables")):
        ax.text(x, 0.47, title, size=13, weight="bold", **_TEXT)
    ax.text(_MIDDLE, 0.47, "expectations", size=11, color=style.GREY, **_TEXT)
    for row, level in enumerate(rows):
        ax.axhspan(-row - _HALF_BAND, -row + _HALF_BAND, color=_BAND, linewidth=0, zorder=0)
        ax.text(0.08, -row + 0.09, _words(level)[0], size=11.5, weight="bold", **_FLUSH_LEFT)
        _draw_name(ax, 0.08, -row - 0.13, type(level).__name__, 9.5, 18, color="0.3")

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
    top = -max(len(rows) - 1, places[-1]) - 0.5
    ax.text(0.08, top, _KEY, color=style.GREY, **_FLUSH_LEFT)
    ax.set(xlim=(0, _RIGHT), ylim=(_draw_list(ax, rest, top - _LINE), 0.65))
    ax.set_axis_off()
    return ax


def _draw_list(ax: Axes, checks: list[Check], top: float) -> float:
    """Write checks out, two to a line if they are short, and return where they end."""
    texts = []
    for check in checks:
        name = ", ".join(filter(None, [textwrap.shorten(check.name, 80), check.equation]))
        texts.append(f"{_VERDICTS[check.status][0]} {name}: {_measure(check)}")
    columns = 2 if all(len(text) <= 80 for text in texts) else 1
    for k, (check, text) in enumerate(zip(checks, texts, strict=True)):
        x, y = 0.08 + 0.51 * _RIGHT * (k % columns), top - _LINE * (k // columns)
        ax.text(x, y, text, size=9, color=_VERDICTS[check.status][1], **_FLUSH_LEFT)
    return top - _LINE * (math.ceil(len(texts) / columns) - 0.5)


def _draw_column(
    ax: Axes, chain: maps.Chain, rows: Sequence[int], kind: Kind, checks: list[Check]
) -> None:
    """Draw one ladder of squares, and take the checks that it shows out of the list."""
    left, first = (_STATES, 1) if kind is Kind.SQUARE_OF_STATES else (_OBSERVABLES, 3)
    right = left + _WIDTH
    for row, level in zip(rows, [chain.source, *(step.target for step in chain)], strict=True):
        space, evolution = _words(level)[first : first + 2]
        for x in (left, right):
            ax.text(x, -row, f"${space}$", ha="center", **_MATH)
        _arrow(ax, (left + 0.42, -row), (right - 0.42, -row))
        gap = {"facecolor": _BAND, "linewidth": 0, "boxstyle": "square,pad=0.1"}
        ax.text(left + _WIDTH / 2, -row, f"$\\ {evolution}\\ $", ha="center", bbox=gap, **_MATH)
    for step, top, low in zip(chain, rows, rows[1:], strict=False):
        # A map that skips a level is named in the first gap, clear of that level's band.
        middle, symbol = -top - 0.5, _symbol(step)
        for x in (left, right):
            _arrow(ax, (x, -top - 0.2), (x, -low + 0.2))
            if symbol:
                ax.text(x + 0.1, middle, f"${symbol}$", **_MATH)
        _draw_name(ax, left + 0.64, middle + 0.1, step.display_name(), 11.5, 21)
        if check := _take(checks, kind, step):
            _draw_verdict(ax, left + 0.64, middle - 0.13, check, ha="left")
            if check.status == "failed":
                edges = -top - _HALF_BAND, -low + _HALF_BAND
                ax.fill_between([left, right], *edges, color=style.ORANGE, alpha=0.15, linewidth=0)


def _take(checks: list[Check], kind: Kind, step: maps.Map) -> Check | None:
    """Remove and return the first check of this kind on this map."""
    for position, check in enumerate(checks):
        if check.kind is kind and check.subject == step.display_name():
            return checks.pop(position)
    return None


def _words(level: Level) -> tuple[str, ...]:
    return next(words for kind, words in _LEVELS.items() if isinstance(level, kind))


def _symbol(step: maps.Map) -> str:
    if isinstance(step, maps.ObservableMap) and step.target.whole_algebra:
        return r"\tilde T" if step.self_adjoint else r"\pi"
    if isinstance(step, maps.ObservableMap) and not step.self_adjoint:
        return r"\varpi"
    return next((symbol for kind, symbol in _SYMBOLS.items() if isinstance(step, kind)), "")


def _draw_name(
    ax: Axes, x: float, y: float, name: str, size: float, room: int, **look: Any
) -> None:
    """Write the name of a class, smaller if it has more letters than there is room for."""
    name = style.shortened(name, 3 * room // 2)
    ax.text(x, y, name, size=size * min(1, room / len(name or " ")), **_FLUSH_LEFT, **look)


def _arrow(ax: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    look = {"arrowstyle": "-|>", "color": "0.25", "linewidth": 1.1, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", end, start, arrowprops=look)


def _measure(check: Check) -> str:
    if check.status == "unverified":
        return "by definition" if check.doubt is Doubt.BY_DEFINITION else "unverified"
    error = "" if math.isnan(check.error) else f"{check.error:.1e}".replace("0.0e+00", "0")
    if check.status == "failed":
        return f"FAILS {error}"
    return f"{error} ≤ {check.tolerance:.1e}" if check.tolerance > _APPROXIMATE else error


def _draw_verdict(ax: Axes, x: float, y: float, check: Check, ha: str = "center") -> None:
    mark, colour = _VERDICTS[check.status]
    weight = "bold" if check.status == "failed" else "normal"
    look: dict[str, Any] = _TEXT | {"ha": ha}
    ax.text(x, y, f"{mark} {_measure(check)}", size=10, color=colour, weight=weight, **look)
