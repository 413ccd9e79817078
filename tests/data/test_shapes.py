"""Arrays whose time may run along more than one axis."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from qecd.data.shapes import warn_of_misread_shape
from qecd.data.stretches import even_records
from qecd.errors import PoorFitWarning
from tests.support.flows import orbit


def runs(count, rows, stride=2):
    flow = orbit("Lorenz", 20_000)[::stride]
    starts = np.random.default_rng(0).integers(len(flow) - rows, size=count)
    return np.array([flow[k : k + rows] for k in starts])


def lattice(sites, coupling):
    rows = [np.random.default_rng(0).random(sites)]
    for _ in range(300):
        x = 3.99 * rows[-1] * (1 - rows[-1])
        rows.append((1 - coupling) * x + coupling * (np.roll(x, 1) + np.roll(x, -1)) / 2)
    return np.array(rows)


def chain():
    return np.stack([orbit("Lorenz", 20_000)[k : k + 1200 : 2] for k in range(0, 100, 10)], axis=1)


def read(states):
    warn_of_misread_shape(even_records(states, 1))


@pytest.mark.parametrize(
    ("make", "remedy", "mend"),
    [
        (lambda: list(runs(150, 100)[..., 0]), "[..., None]", lambda s: np.array(s)[..., None]),
        (lambda: lattice(60, 0).T, "transpose", np.transpose),
        (chain, "reshape(states, (600, -1))", lambda s: np.reshape(s, (600, -1))),
        (lambda: runs(300, 100).swapaxes(0, 1), "(states, 0, 1)", lambda s: s.swapaxes(0, 1)),
        (lambda: runs(120, 90)[..., 0].reshape(2, 60, 90), "1, 2)", lambda s: s.swapaxes(1, 2)),
    ],
)
def test_the_warning_shows_a_remedy_that_ends_it(make, remedy, mend):
    with pytest.warns(PoorFitWarning, match="states was read as") as caught:
        read(make())
    assert remedy in str(caught[0].message)
    read(mend(make()))


HONEST = {
    "many short runs": lambda: runs(500, 8),
    "coarse runs": lambda: runs(300, 10, stride=16),
    "grid of starts": lambda: np.sin(np.outer(np.linspace(0.6, 1.2, 400), range(30)))[..., None],
    "coupled maps": lambda: lattice(40, 0.6),
    "delays of a map": lambda: sliding_window_view(lattice(1, 0)[:, 0], 20),
    "coarse wave": lambda: np.sin(0.1 * np.arange(64) + 2.1 * np.arange(500)[:, None]),
    "noise with offsets": lambda: np.random.default_rng(0).normal(
        100 * np.arange(40), 1, (500, 40)
    ),
}


@pytest.mark.parametrize("name", HONEST)
def test_no_alarm_on_an_honest_shape(name):
    read(HONEST[name]())
