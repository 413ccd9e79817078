"""Hold ``fun`` to being a function: of t and y alone, and with no effect on the state."""

import contextlib
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qecd._util.arrays import Floats
from qecd._util.integration import Rates
from qecd._util.messages import warn_user
from qecd.errors import InputError

_BETWEEN_LOOKS = 256  # calls
_REMEMBERED, _RECENT = 64, 8
_SLIGHT = 1e-6  # of a size: an inner solver that starts from its last answer may differ so much
_BISECTIONS = 60


class _Call(NamedTuple):
    t: float
    y: Floats
    rates: Floats


class Purity:
    """Stands for ``fun`` in the integrator, and raises as soon as it does what no ODE can.

    Attributes:
        names: Those of the coordinates.
        wrapped: The name of a coordinate that ``fun`` has set back as one does an angle, though not
            by whole turns of 2π.
    """

    def __init__(self, fun: Rates, names: Sequence[str], y0: Floats) -> None:
        self._fun, self.names = fun, names
        self.wrapped: str | None = None
        self._count, self._next_look = 0, 1
        self._first = self._call(0.0, y0)[0]
        self._calls = [self._first]
        self._peaks, self._peak_rates = np.abs(y0), np.abs(self._first.rates)
        self._untouched: tuple[float, bytes] | None = None  # the last call that left y alone
        self._excused, self._is_wrapped = np.zeros(len(y0)), np.zeros(len(y0), dtype=bool)

    def __call__(self, t: float, y: Floats) -> Any:
        """Return ``fun(t, y)``, and leave y as it is."""
        given, before = y.copy(), y.tobytes()
        rates = self._fun(t, given)
        if given.tobytes() == before:
            self._untouched = t, before
        elif self._untouched and (np.abs(given - y) > self._excused).any():
            rates = np.array(rates)  # fun may reuse its array
            self._look_at_change(t, y, given)
        self._count += 1
        if self._count == self._next_look:
            self._next_look += min(self._count, _BETWEEN_LOOKS)
            rates = np.array(rates, dtype=float, ndmin=1)
            self._remember(_Call(t, y.copy(), rates))
        return rates

    def require_no_memory(self, ys: Iterable[Floats] = ()) -> None:
        """Refuse a function that no longer gives what it gave. Any ``ys`` show its rates' sizes."""
        for y in ys:
            with np.errstate(all="ignore"), contextlib.suppress(ArithmeticError, ValueError):
                self._peak_rates = np.fmax(self._peak_rates, np.abs(self._call(0.0, y)[0].rates))
        for call in [self._first, *self._calls[1:][-_RECENT:]]:
            self._repeat(call)

    def warn_of_changes(self, ys: Floats) -> None:
        """Warn if ``fun`` changes these states of the orbit, as a real bound does."""
        for y in ys:
            call, after = self._call(0.0, y)
            is_changed = (np.abs(after - y) > _SLIGHT * self._peaks) & (after != call.rates)
            is_changed &= ~(self._is_wrapped | _is_whole_turns(after - y))
            if is_changed.any():
                warn_user(
                    f"fun changes {self.names[is_changed.argmax()]} in its argument y. from_ode "
                    "uses only the rates that it returns, so its solution may differ from that "
                    "of solve_ivp. Write any bound into the rates, and work on a copy of y."
                )
                return

    @staticmethod
    def refusal(name: str) -> InputError:
        """Return the error for a function that makes this coordinate jump."""
        return InputError(
            f"fun changed its argument y: it made {name} jump. A reset is no ODE, and from_ode "
            "cannot follow it. Write the reset as a fast return in the rates, or simulate the "
            "system yourself and give its record to qecd.from_trajectory. If it is an angle, "
            f"write it in radians and give angles=[{name!r}]."
        )

    def _remember(self, call: _Call) -> None:
        """Repeat the last call and an older one. A relay shows once it has switched since."""
        self._peaks = np.fmax(self._peaks, np.abs(call.y))
        self._peak_rates = np.fmax(self._peak_rates, np.abs(call.rates))
        place = self._count // _BETWEEN_LOOKS % len(self._calls)
        self._repeat(self._calls[-1])
        self._repeat(self._calls[place])
        self._calls = [*self._calls[1 - _REMEMBERED :], call]

    def _repeat(self, call: _Call) -> None:
        again = self._call(call.t, call.y)[0].rates
        differs = np.abs(again - call.rates) > _SLIGHT * np.fmax(self._peak_rates, np.abs(again))
        if differs.any():
            place = int(differs.argmax())
            raise InputError(
                f"fun depends on its earlier calls: for the same t and y, it gave "
                f"{self.names[place]} the rate {call.rates[place]:.8g} and later "
                f"{again[place]:.8g}. An integrator tries and rejects steps, so fun can keep no "
                "switch or sum of its own, and draw no random numbers. Make what it remembers a "
                "coordinate, or simulate it yourself and give its record to qecd.from_trajectory."
            )

    def _look_at_change(self, t: float, y: Floats, after: Floats) -> None:
        """Go to where ``fun`` begins to change y. A clip begins from nothing, and a reset jumps."""
        assert self._untouched
        self._excused = np.maximum(self._excused, 10 * np.abs(after - y))
        inside = self._call(self._untouched[0], np.frombuffer(self._untouched[1]))[0]
        outside = self._call(t, y)[0]
        self._peaks = np.fmax(self._peaks, np.abs(inside.y))
        for _ in range(_BISECTIONS):
            middle, changed = self._call((inside.t + outside.t) / 2, (inside.y + outside.y) / 2)
            if np.array_equal(changed, middle.y):
                inside = middle
            else:
                outside, after = middle, changed
        jumps = np.abs(after - outside.y) > _SLIGHT * self._peaks
        self._is_wrapped |= jumps
        if (
            is_reset := jumps & ~_is_whole_turns(after - outside.y) & (after != outside.rates)
        ).any():
            self.wrapped = self.names[is_reset.argmax()]
            size = np.fmax(self._peak_rates, np.abs(inside.rates))
            if (np.abs(outside.rates - inside.rates) > _SLIGHT * size).any():
                raise self.refusal(self.wrapped)

    def _call(self, t: float, y: Floats) -> tuple[_Call, Floats]:
        """Return a call, and what it made of y."""
        given = y.copy()
        return _Call(t, y.copy(), np.array(self._fun(t, given), dtype=float, ndmin=1)), given


def _is_whole_turns(changes: Floats) -> Any:
    return (np.abs(np.sin(changes / 2)) < _SLIGHT) & (np.abs(changes) > 1)
