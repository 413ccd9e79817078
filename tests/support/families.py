"""Two seeded families of chaotic records, each with the rows that came after it."""

import functools
import math
from typing import NamedTuple

import numpy as np

LATER_ROWS = 30_000
_TRANSIENT = 1000
_FEW_ROWS, _FEW_TURNS = 2000, 200


class Source(NamedTuple):
    """A flow's rates or a map's next state, as a function of a parameter and the coordinates."""

    rule: object
    start: tuple
    parameter: float
    drift: float  # how far a strong drift moves the parameter
    turn: float | None = None  # the time of one oscillation; None for a map


def _ring(rate):
    return lambda a, *x: [rate(a, x, i) for i in range(len(x))]


def _lorenz96(size):
    rule = _ring(lambda a, x, i: (x[i + 1 - size] - x[i - 2]) * x[i - 1] - x[i] + a)
    return Source(rule, tuple(8 + math.sin(k * k) for k in range(size)), 8, 5, 1.5)


def _lattice(size):
    def site(a, x, i):
        mixed = 0.9 * x[i] + 0.05 * (x[i - 1] + x[i + 1 - size])
        return a * mixed * (1 - mixed)

    return Source(_ring(site), tuple(0.5 + 0.3 * math.sin(k * k) for k in range(size)), 4, -0.2)


def _ikeda(a, x, y):
    angle = 0.4 - 6 / (1 + x * x + y * y)
    cosine, sine = math.cos(angle), math.sin(angle)
    return 1 + a * (x * cosine - y * sine), a * (x * sine + y * cosine)


def _chua(a, x, y, z):
    return a * (y + x / 6 - x**3 / 16), x - y + z, -14 * y


SOURCES = {
    "first": {
        "Lorenz": Source(
            lambda a, x, y, z: (10 * (y - x), x * (a - z) - y, x * y - 8 / 3 * z),
            (1, 1, 20), 28, 12, 0.75,
        ),
        "Rössler": Source(
            lambda a, x, y, z: (-y - z, x + 0.2 * y, 0.2 + z * (x - a)), (1, 1, 0), 5.7, 2, 5.9
        ),
        "Thomas": Source(
            _ring(lambda a, x, i: math.sin(x[i - 2]) - a * x[i]), (1, 0, 0.1), 0.18, -0.04, 14
        ),
        "Lorenz 96 of 6": _lorenz96(6),
        "Lorenz 96 of 20": _lorenz96(20),
        "logistic": Source(lambda a, x: (a * x * (1 - x),), (0.3,), 3.99, -0.2),
        "Hénon": Source(lambda a, x, y: (1 - a * x * x + y, 0.3 * x), (0.1, 0.1), 1.4, -0.2),
        "lattice of 4": _lattice(4),
        "Ricker": Source(lambda a, x: (x * math.exp(a - x),), (1,), 2.9, 0.6),
    },
    "second": {
        "Chen": Source(
            lambda a, x, y, z: (35 * (y - x), a * y + (a - 35) * x - x * z, x * y - 3 * z),
            (1, 1, 20), 28, -4, 0.6,
        ),
        "Halvorsen": Source(
            _ring(lambda a, x, i: -a * x[i] - 4 * (x[i - 1] + x[i - 2]) - x[i - 2] ** 2),
            (-5, 0, 0), 1.4, 0.3, 1.5,
        ),
        "Chua": Source(_chua, (0.5, 0.1, 0), 9.2, 0.8, 2.2),
        "Lorenz 84": Source(
            lambda a, x, y, z: (
                (a - x) / 4 - y * y - z * z, x * y - 4 * x * z - y + 1, 4 * x * y + x * z - z
            ),
            (1, 1, 1), 8, 2, 1.6,
        ),
        "Lorenz 96 of 12": _lorenz96(12),
        "Ikeda": Source(_ikeda, (0.1, 0.1), 0.9, -0.1),
        "Lozi": Source(lambda a, x, y: (1 - a * abs(x) + y, 0.5 * x), (0.1, 0.1), 1.7, -0.15),
        "lattice of 20": _lattice(20),
        "Hassell": Source(lambda a, x: (a * x / (1 + x) ** 8,), (0.3,), 60, 60),
    },
}  # fmt: skip
COUNTED = ("Ricker", "Hassell")


class Member(NamedTuple):
    """A record and its future. It is short below 2,000 rows or 200 oscillations."""

    name: str
    rows: np.ndarray
    later: np.ndarray
    is_short: bool
    drifts: bool


def orbit(source, step, parameters, rng, kicks=0.0):
    """Iterate a map, or take Runge–Kutta steps, with a value of the parameter for each row."""
    substeps = math.ceil(40 * step / source.turn) if source.turn else 0
    state, rows = [x + 1e-3 * rng.random() for x in source.start], []

    def moved(rates, share):
        return [x + share * step / substeps * rate for x, rate in zip(state, rates, strict=True)]

    for a in [parameters[0].item()] * _TRANSIENT + parameters.tolist():
        for _ in range(substeps):
            k1 = source.rule(a, *state)
            k2 = source.rule(a, *moved(k1, 0.5))
            k3 = source.rule(a, *moved(k2, 0.5))
            k4 = source.rule(a, *moved(k3, 1))
            slopes = zip(k1, k2, k3, k4, strict=True)
            state = moved([p + 2 * (q + r) + s for p, q, r, s in slopes], 1 / 6)
        if not substeps:
            state = source.rule(a, *state)
        if kicks:
            state = [x * math.exp(kicks * rng.normal()) for x in state]
        rows.append(state)
    return np.array(rows[_TRANSIENT:])


def member(family, number):
    """Return one record. The second family has other systems, and noise with heavy tails."""
    rng = np.random.default_rng([list(SOURCES).index(family), number])
    name, source = list(SOURCES[family].items())[number % len(SOURCES[family])]
    length = round(400 * 150 ** rng.random())
    rows_a_turn = rng.choice([10, 20, 40, 80]) if source.turn else 1
    drift = rng.choice(["", "parameter", "offset"], p=[0.8, 0.13, 0.07])
    strength, noise = rng.uniform(0.3, 1), rng.choice([0, 0, 0.02, 0.1, 0.25, 0.5])

    # A drifting record is judged on the near future, since its far future is any future.
    ramp = np.linspace(0, strength, length + (length // 3 if drift else LATER_ROWS))
    parameters = source.parameter + source.drift * ramp * (drift == "parameter")
    step = (source.turn or 1) / rows_a_turn
    rows = orbit(source, step, parameters, rng, kicks=0.1 * (name in COUNTED))
    if rng.random() < 0.35:
        rows = rows[:, : rng.integers(1, 1 + math.ceil(rows.shape[1] / 2))]
    spreads = rows[:length].std(axis=0)
    if drift == "offset":
        rows = rows + 1.5 * spreads * ramp[:, None]
    if name in COUNTED:
        rows = rng.poisson(rng.choice([3, 10, 40]) * rows / rows.mean()).astype(float)
    else:
        heavy = functools.partial(rng.laplace, 0, math.sqrt(0.5))
        rows = rows + noise * spreads * (rng.normal if family == "first" else heavy)(
            size=rows.shape
        )
    label = f"{name}, {length} rows of {rows.shape[1]}, {rows_a_turn} a turn, noise {noise} {drift}"
    is_short = length < max(_FEW_ROWS, _FEW_TURNS * rows_a_turn)
    return Member(label.strip(), rows[:length], rows[length:], is_short, bool(drift))
