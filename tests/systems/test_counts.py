"""On a record of counts, an outcome is a row and never a value between rows."""

import numpy as np
import pytest
from stored_records import logistic

import qecd


@pytest.mark.filterwarnings("ignore::qecd.PoorFitWarning")
def test_an_event_on_counts_has_the_records_own_share():
    counts = np.random.default_rng(0).poisson(6 * logistic(512))
    attractor = qecd.from_trajectory(counts, dt=1, coordinates=["n"])
    model = qecd.embed(attractor, attractor.n_qubits)
    run = model.run(qecd.levels.Haar(), [0, 3], shots=20_000, seed=1)
    for count in 0, 7:
        estimate, share = run.estimate(f"n == {count}"), np.mean(counts == count)
        assert share > 0.03
        assert estimate.exact == pytest.approx(share, abs=1e-4)
        assert estimate.mean == pytest.approx(share, abs=4 * estimate.stderr.max())
        assert estimate.stderr.max() < share / 4
