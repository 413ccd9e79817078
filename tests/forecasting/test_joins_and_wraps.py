"""Joins between stacked runs, and columns that wrap, among records that only look so."""

import functools

import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.signal import lfilter

from qecd.forecasting.joins import find_joins
from qecd.forecasting.wraps import turn_of
from tests.support.flows import orbit

ROWS = 3000
T = np.arange(ROWS)


def lorenz():
    return orbit("Lorenz", 20_000)[::2]


def noise(shape=ROWS):
    return np.random.default_rng(0).normal(size=shape)


def stacked(lengths):
    starts = np.random.default_rng(1).integers(7000, size=len(lengths))
    return np.vstack([lorenz()[k : k + n] for k, n in zip(starts, lengths, strict=True)])


def iterated(rule):
    return np.array(functools.reduce(lambda xs, _: [*xs[-ROWS:], rule(xs[-1])], T, [0.3123]))


def harvested():
    sizes = [0.3]
    for k in range(ROWS - 1):
        sizes.append((3.9 if k % 12 else 2.5) * sizes[-1] * (1 - sizes[-1]))
    return np.array(sizes)


def relaxation():
    return odeint(lambda y, t: [y[1], 30 * (1 - y[0] ** 2) * y[1] - y[0]], [2, 0], 0.7 * T)


SQUARE = T // 100 % 2.0
STAIRS = noise()[T // 100]
UNBROKEN = {
    "flow": lorenz,
    "coarse": lambda: lorenz()[::6],
    "quantised": lambda: np.round(lorenz() / 10),
    "relaxation": lambda: relaxation()[:, 0],
    "logistic": lambda: iterated(lambda x: 3.9999 * x * (1 - x)),
    "doubling": lambda: iterated(lambda x: 1.9999 * x % 1),
    "harvest": harvested,
    "counts": lambda: np.random.default_rng(0).poisson(np.exp(lorenz()[:, 0] / 5)),
    "heavy tails": lambda: lorenz() + np.random.default_rng(0).standard_t(2, lorenz().shape),
    "glitches": lambda: lorenz()[:ROWS] + 40 * noise((ROWS, 3)) * (T % 300 < 2)[:, None],
    "square wave": lambda: SQUARE + 0.01 * noise(),
    "square wave added": lambda: lorenz()[:ROWS, 0] + 20 * SQUARE,
    "stairs": lambda: STAIRS + 0.01 * noise(),
    "input and response": lambda: np.c_[STAIRS, lfilter([0.1], [1, -0.9], STAIRS)],
    "kicks in one column": lambda: lorenz()[:ROWS] + np.outer(STAIRS, [10, 0, 0]),
    "reset": lambda: 1 - np.exp(-2 * (T / 50.37 % 1)),
    "shot noise": lambda: lfilter([1], [1, -0.97], (T % 97 == 0) * (1 + noise() ** 2)),
}


@pytest.mark.parametrize("name", UNBROKEN)
def test_no_alarm_on_an_unbroken_record(name):
    rows = UNBROKEN[name]().astype(float)
    rows = rows.reshape(len(rows), -1)
    assert not len(find_joins(rows))
    assert not any(map(turn_of, rows.T))


@pytest.mark.parametrize("lengths", [[60] * 100, [2000, 1500], [900, 300, 1700, 650]], ids=len)
@pytest.mark.parametrize(("columns", "blur"), [(3, 0), (3, 0.02), (1, 0)])
def test_joins_are_found_in_any_units(lengths, columns, blur):
    rows = stacked(lengths)[:, :columns]
    rows = rows + blur * rows.std(axis=0) * noise(rows.shape)
    rows = rows * [1e-9, 1, 1e12][:columns] + [1e-6, 0, 0][:columns]
    assert find_joins(rows).tolist() == np.cumsum(lengths)[:-1].tolist()
    assert not any(map(turn_of, rows.T))


def test_most_of_many_uneven_joins_are_found_and_a_gap_is_none():
    lengths = np.random.default_rng(2).integers(40, 120, 60)
    rows, joins = stacked(lengths), np.cumsum(lengths)[:-1]
    rows[joins[0]] = np.nan
    found = set(find_joins(rows))
    assert found <= set(joins[1:])
    assert len(found) > 0.9 * len(joins)


@pytest.mark.parametrize("turn", [2 * np.pi, 360, 24, 17])
@pytest.mark.parametrize(
    "turns",
    [0.38 * T, 0.01 * T + 0.005 * noise(), 0.04 * noise().cumsum(), 0.1 * np.sin(0.13 * T)],
    ids=["fast", "noisy", "wandering", "swinging"],
)
def test_a_wrap_is_found_with_its_turn(turns, turn):
    column = turn * (turns % 1 - 0.5)
    column[100] = np.nan
    assert turn_of(column) == pytest.approx(turn, rel=0.01)


def test_whole_hours_wrap_after_24():
    assert turn_of(T % 24.0) == 24


@pytest.mark.parametrize("length", [20, 150])
def test_equally_long_runs_of_a_map_are_told_apart(length):
    rows = iterated(lambda x: 3.9 * x * (1 - x))
    starts = np.random.default_rng(0).integers(ROWS - length, size=ROWS // length)
    joined = np.hstack([rows[k : k + length] for k in starts])
    assert find_joins(joined[:, None]).tolist() == list(range(length, ROWS, length))
