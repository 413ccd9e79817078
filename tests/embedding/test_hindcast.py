"""A hindcast gives what runs from the same starts do, and says when its rows will not serve."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest
from diagram import CIRCLE
from flows import orbit
from parts import RoughQFT

import qecd
from qecd.systems import Skill

pytestmark = pytest.mark.usefixtures("unchecked")

DT, LEARNED, STARTS = 0.05, 2000, 20
SHOT_NOISE = 3e-4  # in the mean of the sharpest of these forecasts
AHEAD = np.array([1, 6])
LORENZ = orbit("Lorenz", 25_000)[::5]
LATER = LORENZ[LEARNED : LEARNED + 300]


def ricker_counts():
    rng, counts = np.random.default_rng(0), [20]
    for _ in range(LEARNED + 100):
        counts.append(rng.poisson(1 + counts[-1] * np.exp(2.6 * (1 - counts[-1] / 30))))
    return np.array(counts, dtype=float)[:, None]


def forced_rotation():
    t = DT * np.arange(LEARNED + 100)
    noise = np.random.default_rng(0).normal(0, 0.05, (2, len(t)))
    return np.c_[
        np.cos(2 * np.pi * t / 0.7) + np.cos(2.4 * t) + noise[0], (2.4 * t + noise[1]) % (2 * np.pi)
    ]


CASES = {  # the rows, and the options of from_trajectory
    "flow": (LORENZ, {"delays": 1}),
    "delays": (LORENZ[:, :1], {"delays": 5}),
    "counts": (ricker_counts(), {"delays": 1}),
    "angle and period": (forced_rotation(), {"delays": 2, "angles": ["y2"], "period": 0.7}),
}


@functools.cache
def table_of(case):
    rows = CASES[case][0]
    times = pd.Index(DT * np.arange(len(rows)), name="t")
    return pd.DataFrame(rows, times, [f"y{k + 1}" for k in range(rows.shape[1])])


@functools.cache
def attractor_of(case):
    with warnings.catch_warnings(action="ignore", category=qecd.PoorFitWarning):  # it is short
        return qecd.from_trajectory(table_of(case).iloc[:LEARNED], **CASES[case][1])


@functools.cache
def model_of(case, basis="fourier"):
    attractor = attractor_of(case)
    with warnings.catch_warnings(action="ignore", category=qecd.PoorFitWarning):  # of a basis
        return qecd.embed(attractor, 5 if basis == "kernel" else attractor.n_qubits, basis=basis)


def score(rows, leads=DT):
    return qecd.hindcast(model_of("flow"), rows, leads)


def crps(draws, truth):
    return np.abs(draws - truth).mean() - np.abs(draws - draws[:, None]).mean() / 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qecd.HorizonWarning")
@pytest.mark.parametrize("basis", ["fourier", "kernel"])
@pytest.mark.parametrize("case", CASES)
def test_the_scores_are_those_of_runs_from_the_same_starts(case, basis):
    model, table, delays = model_of(case, basis), table_of(case), attractor_of(case).delays
    rows = table.iloc[LEARNED : LEARNED + delays + STARTS]
    skill = qecd.hindcast(model, rows, DT * AHEAD)

    name = table.columns[-1]
    f, values = name, table[name].to_numpy()
    if "angles" in CASES[case][1]:
        f, values = f"sin({name})", np.sin(values)
    unit, values = values[:LEARNED].std(), values[LEARNED:][: len(rows)]
    levels, found = (np.arange(400) + 0.5) / 400, {0: [], 1: []}
    for start in range(delays - 1, len(rows) - 1):
        history = rows.iloc[start + 1 - delays : start + 1]
        x = history if basis == "kernel" else model.system.near(history)
        run = model.run(x, DT * AHEAD, shots=20_000, seed=start, backend="analytic")
        means, (low, high, *draws) = run.estimate(f).mean, run.quantiles(f, [0.1, 0.9, *levels])
        for k in np.flatnonzero(start + AHEAD < len(rows)):
            truth = values[start + AHEAD[k]]
            is_covered = low[k] - 1e-9 <= truth <= high[k] + 1e-9
            own_crps = crps(np.array(draws)[:, k], truth)
            found[k].append([means[k] - truth, values[start] - truth, own_crps, is_covered])

    for k, results in found.items():
        misses, changes, scores, hits = np.transpose(results)
        error, persistence = np.sqrt(np.mean(np.square([misses, changes]), axis=1)) / unit
        assert skill.by_coordinate[name][k] == pytest.approx(error, rel=0.03, abs=SHOT_NOISE)
        assert skill.crps[name][k] == pytest.approx(scores.mean() / unit, rel=0.03, abs=SHOT_NOISE)
        assert skill.coverage[name][k] == pytest.approx(hits.mean(), abs=1.5 / len(hits))
        assert skill.persistence[name][k] == pytest.approx(persistence)


def test_no_forecast_reaches_across_a_gap():
    rows = LATER.copy()
    rows[100:130, 1] = np.nan
    changes = np.vstack([piece[4:] - piece[:-4] for piece in (rows[:100], rows[130:])])
    persistence = np.sqrt(np.mean(changes**2, axis=0)) / LORENZ[:LEARNED].std(axis=0)
    skill = score(rows, 4 * DT)
    assert np.hstack(list(skill.persistence.values())) == pytest.approx(persistence)
    assert skill.to_pandas().equals(score([rows[:100], rows[130:]], 4 * DT).to_pandas())


def test_each_lead_is_scored_as_if_alone_and_in_the_order_given():
    leads = [1.0, 0, 0.2, 1.0]
    skill = score(LATER, leads)
    assert skill.leads.tolist() == pytest.approx(leads)
    assert skill.errors == pytest.approx([score(LATER, lead).errors[0] for lead in leads])
    assert skill.persistence["y1"][1] == 0
    assert [line.split()[0] for line in repr(skill).splitlines()[2:-1]] == ["0", "0.2", "1", "1"]


def test_many_rows_give_a_sample_of_starts_that_reaches_the_longest_lead():
    pieces = [LORENZ[k : k + 30] for k in range(LEARNED, len(LORENZ) - 30, 3)]
    skill = score([*pieces, LATER[:41]], [DT, 40 * DT])
    change = abs(LATER[40, 0] - LATER[0, 0]) / LORENZ[:LEARNED, 0].std()
    assert skill.persistence["y1"][1] == pytest.approx(change)
    assert skill.errors[0] == pytest.approx(score(LORENZ[LEARNED:]).errors[0], rel=0.2)


def test_the_table_for_pandas():
    skill = score(LATER, [0.5, 1])
    table = skill.to_pandas()
    assert list(table) == ["error", "uncertainty", "crps", "coverage", "persistence"]
    assert (table.index.names, len(table)) == (["lead", "coordinate"], 6)
    assert table.loc[(1, "y2"), "error"] == skill.by_coordinate["y2"][1]
    assert table.loc[(0.5, "y3"), "crps"] == skill.crps["y3"][0]


@pytest.mark.parametrize(
    ("slow", "fast", "note"),
    [
        ([0, 0.1, 0.2], [0, 0.1, 0.2], "Persistence is better at 2 leads from 1 to 2."),
        ([0, 0.1, 0.9], [0, 0.1, 0.9], "Persistence is better at a lead of 1."),
        ([0, 0.1, 0.9], [0, 1.4, 1.4], "Persistence is better for ['slow'] at a lead of 1."),
        ([0, 0.49, 0.9], [0, 1.4, 1.4], None),
        ([0, 0.9, 0.9], [0, 0.9, 0.9], None),
    ],
)
def test_the_display_says_where_persistence_is_better(slow, fast, note):
    errors = dict.fromkeys(["slow", "fast"], np.full(3, 0.5))
    persistence = {"slow": np.array(slow), "fast": np.array(fast)}
    skill = Skill(np.arange(3.0), errors, persistence=persistence)
    assert repr(skill).splitlines()[5:-1] == ([note] if note else [])
    assert repr(skill).endswith("pooled over 2 coordinates.")
    assert ("Persistence is better" in skill._repr_html_()) == bool(note)


@pytest.mark.parametrize("first", [500, LEARNED - 100])
def test_the_records_own_rows_get_a_warning(first):
    with pytest.warns(qecd.PoorFitWarning, match="own record"):
        score(LORENZ[first : first + 300])


def test_own_rows_get_a_warning_after_a_file_has_rounded_them():
    with pytest.warns(qecd.PoorFitWarning, match="own record"):
        score(LORENZ[500:800].round(4))


@pytest.mark.parametrize("basis", ["fourier", "kernel"])
def test_far_rows_get_a_warning_and_poor_scores(basis):
    with pytest.warns(qecd.PoorFitWarning, match="far from the attractor"):
        skill = qecd.hindcast(model_of("flow", basis), 100 * LATER, DT)
    assert 10 < skill.errors[0] < 1000


@pytest.mark.parametrize("cause", ["8 qubits", "preparation", "approximate QFT"])
def test_a_model_that_blurs_the_forecast_gets_a_warning(cause):
    attractor = attractor_of("flow")
    preparation = "exact" if cause == "preparation" else "hadamard"
    model = qecd.embed(
        attractor, 8 if "8" in cause else attractor.n_qubits, preparation=preparation
    )
    if "QFT" in cause:
        model = qecd.Embedding(model.states[:-1] >> RoughQFT(model.computer))
    with pytest.warns(qecd.ResolutionWarning, match=cause):
        qecd.hindcast(model, LATER, DT)


@pytest.mark.parametrize(
    ("rows", "leads", "message"),
    [
        (LATER, 1.5 * DT, "multiples of the attractor's dt"),
        (LATER, -DT, "from 0 on"),
        (LATER, [], "leads is empty"),
        (LATER, np.nan, "leads"),
        (LATER, 1e300, "shorter leads"),
        (LATER[:10], 10 * DT, "at most 10 on end"),
        (np.where(np.arange(300)[:, None] % 4, LATER, np.nan), 3 * DT, "at most 3 on end"),
        (LATER * np.nan, 0, "at most 0 on end"),
        (LATER[:, :2], DT, "a column for each"),
        (LORENZ[LEARNED:], LEARNED * DT, "own record ends too soon"),
        (table_of("flow").iloc[LEARNED::2], DT, r"step by 0\.1"),
    ],
)
def test_refusals(rows, leads, message):
    with pytest.raises(qecd.InputError, match=message):
        score(rows, leads)


def test_rows_for_a_forced_attractor_must_bring_their_times():
    with pytest.raises(qecd.InputError, match="when each row was taken"):
        qecd.hindcast(model_of("angle and period"), forced_rotation()[LEARNED:], DT)


def test_only_a_model_of_an_attractor_is_scored():
    with pytest.raises(qecd.InputError, match=r"model must be an? Embedding"):
        qecd.hindcast(attractor_of("flow"), LATER, DT)
    with pytest.raises(qecd.InputError, match="model of an Attractor"):
        qecd.hindcast(qecd.embed(CIRCLE, 3), LATER, DT)
