"""The plot of a forecast's scores."""

import attrs
import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from paths import FIXTURES

import qecd
from qecd import plot
from qecd.plot import figures
from qecd.systems import Skill

ERROR = "error ± 2 standard errors"


def both(x, y):
    return {"x": np.array(x), "$a_$": np.array(y)}


SKILL = Skill(
    leads=np.array([2.0, 1.0]),
    by_coordinate=both([1.4, 0.1], [0.2, 0.7]),
    uncertainty=both([0.1, 0.1], [0.1, 0.1]),
    crps=both([0.6, 0.1], [0.2, 0.3]),
    coverage=both([0.5, 0.9], [0.7, 0.7]),
    persistence=both([2.0, 1.0], [2.0, 1.0]),
)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def drawn(ax):
    """Return the points of each line in the legend."""
    lines, names = ax.get_legend_handles_labels()
    return {name: np.round(x.get_data(), 9).tolist() for name, x in zip(names, lines, strict=True)}


def test_pooled_scores_are_drawn_in_order_of_lead(ax):
    assert drawn(plot.skill(SKILL, ax=ax)) == {
        ERROR: [[1, 2], [0.5, 1]],
        "persistence": [[1, 2], [1, 2]],
        "CRPS": [[1, 2], [0.2, 0.4]],
        "coverage": [[1, 2], [0.8, 0.6]],
        "horizon": [[2, 2], [0, 1]],
    }
    (band,) = ax.collections
    assert set(band.get_paths()[0].vertices[:, 1].round(9)) == {0.3, 0.7, 0.8, 1.2}


def test_a_coordinate_has_its_own_horizon_and_its_name_stays_text(ax):
    assert drawn(plot.skill(SKILL, "$a_$", scores="error", ax=ax)) == {ERROR: [[1, 2], [0.7, 0.2]]}
    assert "x: horizon" in drawn(plot.skill(SKILL, "x", scores="error", ax=ax))
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        drawing = figures.render(ax.figure, "svg").decode()
    assert f"$a_$: {ERROR}" in drawing
    assert "$a_$, x: standard deviations" in drawing


def test_two_skills_share_their_persistence_and_the_view(ax):
    worse = attrs.evolve(SKILL, by_coordinate=both([5.0, 5.0], [5.0, 5.0]))
    plot.skill(SKILL, scores=["error", "persistence"], label="loop", ax=ax)
    plot.skill(worse, scores=["error", "persistence"], label="kernel", ax=ax)
    names = [name for name in drawn(ax) if "horizon" not in name]
    assert names == [f"loop: {ERROR}", "persistence", f"kernel: {ERROR}"]
    assert ax.get_ylim()[1] > 5.2
    assert [text.get_text() for text in ax.texts] == ["no skill"]


def test_a_stored_attractor_shows_the_scores_that_it_has(ax):
    skill = qecd.load_system(FIXTURES / "system-1-attractor.json").skill
    assert list(drawn(plot.skill(skill, ax=ax))) == ["error", "horizon"]
    assert ax.get_xscale() == "log"
    with pytest.raises(qecd.InputError, match=r"none of the scores .*qecd\.hindcast"):
        plot.skill(skill, scores="crps", ax=ax)


@pytest.mark.parametrize("leads", [[0], [3], [0, 1, 2], [0, 0.1, 0.2, 50]])
def test_every_lead_is_in_view_even_on_a_log_scale(ax, leads):
    ax.set_xscale("log")
    plot.skill(Skill(np.array(leads, dtype=float), {"x": np.full(len(leads), 0.5)}), ax=ax)
    ax.figure.draw_without_rendering()
    assert all(
        ax.bbox.contains(*point) for point in ax.transData.transform([(t, 0.5) for t in leads])
    )


def test_bad_arguments(ax):
    with pytest.raises(qecd.InputError, match="skill must be a Skill"):
        plot.skill([0.1, 0.2], ax=ax)
    with pytest.raises(qecd.InputError, match=r"coordinate .*'x'"):
        plot.skill(SKILL, "z", ax=ax)
    with pytest.raises(qecd.InputError, match=r"scores .*'crps'"):
        plot.skill(SKILL, scores=["rmse"], ax=ax)
