"""Tell apart the curves that several calls draw on the same axes."""

from __future__ import annotations

import itertools
import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qecd._util.arrays import Floats
from qecd._util.validation import require_type, roughly
from qecd.algebra.kernel import Kernel, has_own_weights
from qecd.levels import Measure
from qecd.plot import style
from qecd.runs.run import Run

# The three lengths have no common factor, so a pair of colour and dashes recurs late.
_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.PINK, "#E69F00", "#56B4E9", "#332288")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv"
_KEPT_AS = "_qecd_curves"  # an attribute of the axes


class Curve:
    """What one call draws: some lines and bands, its *parts*, with one name and one look.

    Args:
        ax: The axes, which remember their curves.
        label: The user's name for it, in place of all that follows.
        name: What it is always called.
        facts: Words about it. Those in which the curves differ go into their names.
        noun: What to call it, with a number, if nothing else tells it from another.
    """

    def __init__(
        self,
        ax: Axes,
        label: str | None,
        *,
        name: str = "",
        facts: dict[str, str] | None = None,
        noun: str = "run",
    ) -> None:
        if label is not None:
            require_type("label", label, str)
        self.ax, self.label, self.name, self.facts, self.noun = ax, label, name, facts or {}, noun
        present = set(ax.get_children())  # the user may have cleared the axes, or removed a line
        self.earlier: list[Curve] = [c for c in vars(ax).get(_KEPT_AS, []) if present & {*c.parts}]
        taken = {curve.number for curve in self.earlier}
        self.number: int = next(k for k in itertools.count() if k not in taken)
        self.colour, self.dashes, self.marker = (
            looks[self.number % len(looks)] for looks in (_COLOURS, _DASHES, _MARKERS)
        )
        self.parts: dict[Any, str] = {}
        self._accented: set[Any] = set()
        self._given: dict[Any, str] = {}

    def add(self, artist: Any, part: str | None = "", *, accent: str | None = None) -> None:
        """Colour an artist, and list it in the legend unless ``part`` is ``None``.

        It has the ``accent`` while the curve is alone. After that, a colour stands for a curve.
        """
        artist.set_color(accent if accent and not self.earlier else self.colour)
        if accent and not self.earlier:
            self._accented.add(artist)
        if part is not None:
            self.parts[artist], self._given[artist] = part, artist.get_label()

    def plot(
        self, *data: Any, part: str | None = "", accent: str | None = None, **look: Any
    ) -> None:
        """Draw a line, and :meth:`add` it."""
        (line,) = self.ax.plot(*data, **look)
        self.add(line, part, accent=accent)

    def plot_reference(
        self, x: Floats, y: Floats, part: str, *, accent: str = "k", **look: Any
    ) -> None:
        """Draw true values, unless an earlier curve has drawn the same."""
        for curve in self.earlier:
            for line in (line for line, text in curve.parts.items() if text == part):
                if line.axes and np.array_equal(line.get_data(), [x, y]):
                    self.parts[line] = part
                    return
        self.plot(x, y, part=part, accent=accent, **look)

    def all_of(self, fact: str) -> str:
        """Return each value that a fact has on these axes, for the label of an axis."""
        curves = (*self.earlier, self)
        return ", ".join(dict.fromkeys(c.facts[fact] for c in curves if fact in c.facts))

    def finish(self, *, legend_if_alone: bool = True) -> None:
        """Name every curve on the axes anew, now that this one is among them."""
        curves = vars(self.ax)[_KEPT_AS] = [*self.earlier, self]
        common = set.intersection(*({*c.parts} for c in curves)) if self.earlier else set()
        for curve, name in zip(curves, _names(curves), strict=True):
            for artist, given in curve._given.items():
                if artist.get_label() == given:  # or else the user has renamed it
                    words = ["" if artist in common else name, curve.parts[artist]]
                    artist.set_label(_plain(": ".join(filter(None, words))))
                    curve._given[artist] = artist.get_label()
        for curve in self.earlier:
            for artist in curve._accented - common:
                artist.set_color(curve.colour)
            curve._accented &= common
        if legend_if_alone or self.earlier or self.label:
            style.legend(self.ax, len(curves) if self.earlier and len(self.parts) > 2 else 4)


def facts_of(run: Run) -> dict[str, str]:
    """Return the settings in which two runs may differ."""
    model = run.provenance.get("model") or {}
    papers = f"p = {model['p']}, τ = {model.get('tau')}" if "p" in model else ""
    return {
        "system": str(run.system),
        "kernel": str(model.get("kernel", papers)),
        "readout": f"{run.readout} readout",
        "qubits": f"n = {sum(size.bit_length() - 1 for size in run.shape)}",
        "shots": shots_in_words(run.shots),
        "backend": str(run.provenance.get("backend")),
    }


def kernel_in_words(kernel: Kernel) -> str:
    """Return the paper's parameters, or the class and the parameters of a user's kernel."""
    if not has_own_weights(kernel):
        return f"p = {kernel.p:g}, τ = {kernel.tau:g}"
    return style.shortened(re.sub(r"\(dimension=\d+(, )?", "(", repr(kernel), count=1), 60)


def shots_in_words(shots: float | None) -> str:
    """Return a number of shots, for a legend."""
    return "∞ shots" if shots is None else f"{shots:,.0f} shots"


def start_in_words(x: Any) -> str:
    """Return a starting state, or the kind of a measure, for a legend."""
    if isinstance(x, Measure):
        return f"from {type(x).__name__}"
    state = np.ravel(x).astype(float)
    state[np.abs(state) < 1e-14 * np.abs(state).max()] = 0  # what rounding has left of a zero
    return f"from {roughly(state)}"


def _names(curves: list[Curve]) -> list[str]:
    def differs(fact: str) -> bool:
        return len({curve.facts[fact] for curve in curves if fact in curve.facts}) > 1

    def default(curve: Curve) -> str:
        own = [text for fact, text in curve.facts.items() if differs(fact)]
        words = [curve.name, *(style.shortened(text, 30) for text in own)]
        # A lone line, such as an orbit, has no part to be called by.
        is_bare = len(curves) > 1 and not any([*words, *curve.parts.values()])
        return curve.noun if is_bare else ", ".join(filter(None, words))

    names = {curve: curve.label or default(curve) for curve in curves}

    def numbered(curve: Curve) -> str:
        name = names[curve]
        twins = [c for c in curves if (names[c], c.noun) == (name, curve.noun)]
        if curve.label or len(twins) == 1:
            return name
        number = f"{curve.noun} {twins.index(curve) + 1}"
        return number if name in ("", curve.noun) else f"{name}, {number}"

    return [numbered(curve) for curve in curves]


def _plain(text: str) -> str:
    """Escape text, so that no legend reads it as a formula or hides it, even one the user makes."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")
