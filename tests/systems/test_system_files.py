"""A found system is a table of numbers: in its own file, in a pickle, and in a run file."""

import json
import math
import pickle
import shutil

import numpy as np
import odes
import populations
import pytest
from commands import qecd_, read_csv
from odes import forecast, solution, van_der_pol
from paths import FIXTURES

import qecd
from qecd.systems import Pendulum, Product
from qecd.systems.tabulated import table_of

pytestmark = pytest.mark.filterwarnings("ignore::qecd.ResolutionWarning")
TIMES = 50 + np.arange(3.0)
EXACT = {"shots": None, "readout": "debiased"}


@pytest.fixture(scope="module")
def cycle():
    return qecd.from_ode(van_der_pol(1), [0.1, 0])


@pytest.fixture(scope="module")
def torus():
    return qecd.from_ode(odes.coupled_van_der_pol, [1, 0, 1, 0])


def test_a_file_and_a_pickle_give_the_system_back_without_its_function(cycle, scratch_folder):
    cycle.save("cycle.json")
    truth = solution(van_der_pol(1), [0.1, 0], TIMES)[0]
    for copy in qecd.load_system("cycle.json"), pickle.loads(pickle.dumps(cycle)):
        assert table_of(copy) == table_of(cycle)
        assert forecast(copy, 7, TIMES, "y1").mean == pytest.approx(truth, abs=1e-7)
        assert copy.near(cycle.initial_state.round(5)) == pytest.approx(cycle.initial_state, 1e-4)
        with pytest.raises(qecd.InputError, match="no equations are at hand"):
            copy.near([0.1, 0])
    line = "run --system cycle.json --qubits 7 --times 50:52:1 --observable y1 --shots inf --csv -"
    table = read_csv(qecd_(f"{line} --readout debiased").stdout)
    assert list(table.values())[1] == pytest.approx(truth, abs=1e-6)
    assert "no parameters" in qecd_(f"{line} --param mu=2", status=2).stderr


def test_the_fixtures_of_a_driven_pendulum_follow_its_ode():
    run = qecd.load(FIXTURES / "run-2-found.json")
    truth = solution(lambda t, y: odes.driven_pendulum(t, y, 1.35), [0.2, 0], run.times)[1]
    assert run.estimate("y2").mean == pytest.approx(truth, abs=1e-5)
    system = qecd.load_system(FIXTURES / "system-1.json")
    assert forecast(system, 7, run.times, "y2").mean == pytest.approx(truth, abs=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frequencies": [1.0]}, "checksum"),
        ({"version": 3}, "version"),
        ({"real": []}, "real must"),
        ({"tolerance": "small"}, "tolerance"),
        ({"format": "qecd run"}, "qecd system"),
    ],
)
def test_a_damaged_file_is_refused(change, message, tmp_path):
    path = tmp_path / "system.json"
    path.write_text(json.dumps(json.loads((FIXTURES / "system-1.json").read_text()) | change))
    with pytest.raises(qecd.InputError, match=message):
        qecd.load_system(path)


def test_a_run_file_holds_its_system_and_knows_it_from_another_start(cycle, tmp_path):
    system, path = Product(Pendulum(), cycle), tmp_path / "run.json"
    qecd.embed(system, [2, 7]).run(system.initial_state, TIMES, **EXACT).save(path)
    truth = solution(van_der_pol(1), [0.1, 0], TIMES)[0]
    for given in None, Product(Pendulum(), qecd.from_ode(van_der_pol(1), [2, 0])):
        assert qecd.load(path, given).estimate("y1").mean == pytest.approx(truth, abs=1e-7)


@pytest.mark.parametrize(
    "fun", [van_der_pol(1 + 1e-6), van_der_pol(1, size=1 + 1e-7), van_der_pol(1, speed=2)]
)
def test_recovering_the_origin_lets_no_other_cycle_pass(fun):
    with pytest.raises(qecd.InputError, match="is not the 'FoundTorus'"):
        qecd.load(FIXTURES / "run-1-ode-cycle.json", qecd.from_ode(fun, [0.1, 0]))


def test_a_stored_run_is_read_in_its_own_basis(torus):
    other = torus.in_angles(np.array([1.0, 2.0]), np.array([[2, 1], [1, 1]]))
    runs = [qecd.load(FIXTURES / "run-1-ode-torus.json", system) for system in (torus, other)]
    assert runs[1].system.frequencies == pytest.approx(torus.frequencies)
    assert runs[1].estimate("y3").mean == pytest.approx(runs[0].estimate("y3").mean, abs=1e-7)


def test_a_released_run_from_another_orbit_opens_and_says_what_it_is_a_run_of():
    with pytest.warns(UserWarning, match="stored start .* is not on the torus"):
        run = qecd.load(FIXTURES / "run-1-other-orbit.json")
    assert run.estimate("vy").exact[0] == pytest.approx(run.system.initial_state[3])
    assert sum(run.counts(1).values()) == 200


def resume(name, system, n_qubits, x, folder):
    path = shutil.copy(FIXTURES / f"checkpoint-1-ode-{name}.sqlite", folder)
    options = {"shots": 16, "readout": "debiased", "checkpoint": path}
    return qecd.embed(system, n_qubits).run(x, np.arange(260) / 20, **options)


def test_a_released_checkpoint_resumes_from_its_stored_start(cycle, tmp_path):
    stored = [-1.7587076151105283, 0.6118055962458014]
    with pytest.warns(UserWarning, match="goes on from there"):
        run = resume("cycle", cycle, 5, cycle.initial_state, tmp_path)
    estimate = run.estimate("y1")
    truth = solution(van_der_pol(1), stored, run.times)[0]
    assert estimate.exact == pytest.approx(truth, abs=1e-7)
    assert np.abs(estimate.mean - truth).mean() < 0.15
    assert resume("cycle", cycle, 5, stored, tmp_path).counts(259) == run.counts(259)
    with pytest.raises(qecd.InputError, match="different experiment"):
        resume("cycle", cycle, 5, cycle.evolve(stored, 0.01), tmp_path)


def test_a_released_checkpoint_resumes_in_its_stored_basis(torus, tmp_path):
    stored = [-1.8192365248501168, -1.346068677105094, -0.33110579594592043, 2.989292016978621]
    other = torus.in_angles(np.zeros(2), np.array([[1, 1], [0, 1]]))
    run = resume("torus", other, 6, stored, tmp_path)
    truth = solution(odes.coupled_van_der_pol, stored, run.times)[0]
    assert np.abs(run.estimate("y1").mean - truth).mean() < 0.4
    assert run.counts(259) == resume("torus", torus, 6, stored, tmp_path).counts(259)


def test_a_checkpoint_tells_systems_apart_however_small_their_units(tmp_path):
    def run(amplitude):
        system = qecd.systems.HarmonicOscillator(amplitude=amplitude)
        qecd.embed(system, 2).run(qecd.levels.Haar(), [0], checkpoint=tmp_path)

    run(1e-15)
    with pytest.raises(qecd.InputError, match="its system differ"):
        run(math.pi * 1e-15)


def test_a_checkpoint_with_a_table_knows_another_y0_for_another_start(cycle, tmp_path):
    again, options = qecd.from_ode(van_der_pol(1), [2, 1]), {"checkpoint": tmp_path, "seed": 1}
    first = qecd.embed(cycle, 3).run(cycle.initial_state, [1], **options)
    assert qecd.embed(again, 3).run(cycle.initial_state, [1], **options).counts(0) == first.counts(
        0
    )
    with pytest.raises(qecd.InputError, match="different experiment"):
        qecd.embed(again, 3).run(again.initial_state, [1], **options)


def test_resuming_refuses_a_start_on_another_orbit_with_the_stored_angles(tmp_path):
    model = qecd.embed(qecd.from_ode(lambda t, y: (y[1], -y[0]), [1, 0]), 3)
    model.run([1, 0], [1], checkpoint=tmp_path)
    with pytest.raises(qecd.InputError, match="not on the torus"):
        model.run([2, 0], [1], checkpoint=tmp_path)


def test_the_fixtures_with_pieces_and_logarithms_follow_their_odes():
    cycle, times = qecd.load_system(FIXTURES / "system-2-pulsed-cycle.json"), np.arange(0, 30, 2.9)
    assert odes.on_torus(cycle, times)[0] == pytest.approx(odes.daily_dose_solution(times))
    with pytest.raises(qecd.InputError, match="changes at t = 1008"):
        cycle.evolve(cycle.initial_state, 1010)

    torus, stops = qecd.load_system(FIXTURES / "system-2-pulsed-torus.json"), np.arange(300) / 10
    truth = odes.piecewise_solution(odes.kicked_spring, [0, 0], stops, times)
    assert odes.on_torus(torus, times)[:2] == pytest.approx(truth, abs=1e-7)

    deep = qecd.load_system(FIXTURES / "system-2-logarithms.json")
    logs = populations.in_logarithms(populations.predator_and_prey(4), [1, 1], 600 + 2 * times).y
    assert np.log(odes.on_torus(deep, 600 + 2 * times)) == pytest.approx(logs, abs=1e-7)


@pytest.mark.parametrize(
    ("fun", "y0", "period"),
    [
        (odes.daily_dose, [0], 24),
        (odes.kicked_spring, [0, 0], 1),
        (lambda t, y: y * populations.predator_and_prey(4)(*y), [1, 1], None),
    ],
    ids=["cycle", "torus", "logarithms"],
)
def test_pieces_and_logarithms_are_kept_and_recognized(fun, y0, period, tmp_path):
    system = qecd.from_ode(fun, y0, period=period)
    system.save(tmp_path / "system.json")
    for copy in qecd.load_system(tmp_path / "system.json"), pickle.loads(pickle.dumps(system)):
        assert table_of(copy) == table_of(system)
    run = qecd.embed(system, 4).run(system.initial_state, [1, 2])
    run.save(tmp_path / "run.json")
    for given in None, system.in_angles(np.ones(system.dimension)):
        again = qecd.load(tmp_path / "run.json", given)
        assert again.estimate("y1").mean == pytest.approx(run.estimate("y1").mean)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"knots": [0, 2, 1, math.tau]}, "knots must rise"),
        ({"strands": 3}, "strands"),
        ({"values": ""}, "values must"),
        ({"matrix": [[2]]}, "unimodular"),
        ({"laps": 0}, "laps"),
    ],
)
def test_damaged_pieces_are_refused(change, message, tmp_path):
    fields = json.loads((FIXTURES / "system-2-pulsed-cycle.json").read_text())
    fields["pieces"] |= change
    (tmp_path / "system.json").write_text(json.dumps(fields))
    with pytest.raises(qecd.InputError, match=message):
        qecd.load_system(tmp_path / "system.json")
