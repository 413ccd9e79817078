"""Two classic chaotic flows."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from qecd._util.arrays import Floats
from qecd._util.validation import real_number
from qecd.errors import InputError
from qecd.forecasting.diagnosis import warn_of_poor_record
from qecd.forecasting.forecaster import Forecaster
from qecd.forecasting.trajectory import Trajectory, require_size
from qecd.systems.attractor import Attractor

_State: TypeAlias = tuple[float, float, float]
_Rates: TypeAlias = Callable[[float, float, float], _State]

_START = (1.0, 1.0, 1.0)
_TRANSIENT_ROWS = 4000
_SUBSTEPS = (4, 8, 16, 32, 64)
_ROW_ERROR = 1e-7  # relative to each coordinate's size


class _Flow(Attractor):
    """An attractor that is the same on every machine, whose numbers its parameters give."""

    def __init__(self, equations: Callable[..., _Rates], dt: float, **parameters: Any) -> None:
        numbers = {name: real_number(name, value) for name, value in parameters.items()}
        self._parameters = dict(numbers)
        vars(self).update(numbers)
        rows = round(np.clip(numbers.pop("duration") / dt, 0, 1e18))
        require_size(rows, len(_START))
        self._make_rates = functools.partial(equations, *numbers.values())
        forecaster = _forecaster(equations, tuple(numbers.values()), dt, rows)
        super().__init__(forecaster)
        warn_of_poor_record(forecaster, may_drift=False)

    @property
    def vector_field(self) -> Callable[[Floats], Floats]:
        """The rate of change of one state. The parameters give it, so a pickle keeps it."""
        rates = self._make_rates()
        return lambda state: np.array(rates(*state))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other)["_parameters"] == self._parameters

    def __hash__(self) -> int:
        return hash(tuple(self._parameters.values()))


class Lorenz63(_Flow):
    r"""Lorenz's convection model, as a loop with steps of 0.01.

    .. math:: \dot x = \sigma (y - x), \quad \dot y = x (\rho - z) - y, \quad \dot z = x y - \beta z

    Args:
        sigma: The Prandtl number.
        rho: The Rayleigh number, over its critical value.
        beta: The shape of the rolls.
        duration: The length of the loop.
    """

    def __init__(
        self, sigma: float = 10, rho: float = 28, beta: float = 8 / 3, *, duration: float = 640
    ) -> None:
        super().__init__(_lorenz, 0.01, sigma=sigma, rho=rho, beta=beta, duration=duration)


class Rossler(_Flow):
    r"""Rössler's folded band, as a loop with steps of 0.08.

    .. math:: \dot x = -y - z, \quad \dot y = x + a y, \quad \dot z = b + z (x - c)

    Args:
        a: How fast the orbit spirals out.
        b: What feeds z.
        c: The x at which z takes off.
        duration: The length of the loop.
    """

    def __init__(
        self, a: float = 0.2, b: float = 0.2, c: float = 5.7, *, duration: float = 5120
    ) -> None:
        super().__init__(_rossler, 0.08, a=a, b=b, c=c, duration=duration)


def _lorenz(sigma: float, rho: float, beta: float) -> _Rates:
    return lambda x, y, z: (sigma * (y - x), x * (rho - z) - y, x * y - beta * z)


def _rossler(a: float, b: float, c: float) -> _Rates:
    return lambda x, y, z: (-y - z, x + a * y, b + z * (x - c))


@functools.lru_cache(maxsize=4)
def _forecaster(
    equations: Callable[..., _Rates], parameters: tuple[float, ...], dt: float, rows: int
) -> Forecaster:
    rates = equations(*parameters)
    for substeps in _SUBSTEPS:
        transient = np.array(_orbit(rates, _START, dt, substeps, _TRANSIENT_ROWS))
        if np.isfinite(transient).all() and _is_accurate(rates, transient, dt, substeps):
            states = np.array(_orbit(rates, tuple(transient[-1].tolist()), dt, substeps, rows))
            if np.isfinite(states).all():
                return Forecaster.of(
                    Trajectory.of([states], coordinates=("x", "y", "z"), dt=dt), 1, is_flow=True
                )
            break
    raise InputError(
        f"With the parameters {parameters} the orbit blows up, or is too fast for steps of {dt}. "
        "Give the equations to qecd.from_ode(..., chaos=True), which chooses its own step."
    )


def _is_accurate(rates: _Rates, orbit: Any, dt: float, substeps: int) -> bool:
    """Take each step of an orbit's later half again, twice as finely."""
    later = orbit[len(orbit) // 2 :]
    with np.errstate(all="ignore"):
        (finer,) = _orbit(rates, tuple(later[:-1].T), dt, 2 * substeps, 1)
        gaps = np.abs(np.transpose(finer) - later[1:])
    return bool((gaps <= _ROW_ERROR * np.abs(orbit).max(axis=0)).all())


def _orbit(rates: _Rates, start: Any, dt: float, substeps: int, rows: int) -> list[_State]:
    """Take Runge–Kutta steps. They only add and multiply, which every machine rounds alike.

    Chaos would blow any other solver's last digit up into another orbit, and a checkpoint made on
    one machine would not fit the system on the next.
    """
    (x, y, z), h, orbit = start, dt / substeps, []
    half, sixth = h / 2, h / 6
    for _ in range(rows):
        for _ in range(substeps):
            x1, y1, z1 = rates(x, y, z)
            x2, y2, z2 = rates(x + half * x1, y + half * y1, z + half * z1)
            x3, y3, z3 = rates(x + half * x2, y + half * y2, z + half * z2)
            x4, y4, z4 = rates(x + h * x3, y + h * y3, z + h * z3)
            x = x + sixth * (x1 + 2 * (x2 + x3) + x4)
            y = y + sixth * (y1 + 2 * (y2 + y3) + y4)
            z = z + sixth * (z1 + 2 * (z2 + z3) + z4)
        orbit.append((x, y, z))
    return orbit
