"""Attractors that the release f771234 stored give the forecasts that they gave. Never regenerate.

It made them with from_trajectory(NOISY[:600], dt=0.06) and from_trajectory(COUNTS[:300], dt=1).
"""

import json

import numpy as np
import pytest
from paths import FIXTURES
from stored_records import COUNTS, NOISY

import qecd

GAVE = json.loads((FIXTURES / "forecasts-f771234.json").read_text("utf-8"))


@pytest.mark.parametrize(("name", "rows"), [("noisy", NOISY), ("counts", COUNTS)])
def test_a_stored_attractor_gives_the_forecasts_that_it_gave(name, rows):
    attractor, gave = qecd.load_system(FIXTURES / f"system-1-attractor-{name}.json"), GAVE[name]
    assert (attractor.n_qubits, attractor.skill.horizon) == (gave["n_qubits"], gave["horizon"])
    with qecd.unchecked():
        model = qecd.embed(attractor, attractor.n_qubits)
    for stored in gave["forecasts"]:
        start = attractor.near(rows[stored["end"] - 40 : stored["end"]])
        run = model.run(start, gave["times"], shots=None)
        estimate = run.estimate("y1")
        found = {
            "angles": [point.x.angles[0] for point in start.components],
            "weights": start.weights,
            "quantiles": run.quantiles("y1", [0.1, 0.9]),
            **{key: getattr(estimate, key) for key in ("mean", "spread", "exact")},
        }
        for key, numbers in found.items():
            assert np.array(numbers) == pytest.approx(np.array(stored[key]), abs=1e-8), key
