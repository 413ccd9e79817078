"""A system in a run file or a pickle is that very system, or is refused."""

import pickle
import tracemalloc

import attrs
import numpy as np
import odes
import pytest

import qecd
from qecd.levels import Haar
from qecd.systems import FoundTorus, Lorenz63
from qecd.systems.storage import system_difference, system_to_json, with_stored_method
from qecd.systems.tabulated import table_of

pytestmark = [
    pytest.mark.usefixtures("scratch_folder"),
    pytest.mark.filterwarnings("ignore:The record is short"),
]


def logistic(rows=600):
    x = [0.3]
    while len(x) < rows:
        x.append(3.9 * x[-1] * (1 - x[-1]))
    return np.array(x)


def run_of(system, start):
    return qecd.embed(system, system.n_qubits).run(start, [0], seed=1)


class Doubled(Lorenz63):
    def from_angles(self, angles):
        return 2 * super().from_angles(angles)

    def to_angles(self, state):
        return super().to_angles(state / 2)


class Labelled(FoundTorus):
    pass


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-30, 0), (1e200, 0), (1, 1e5)])
@pytest.mark.parametrize("row", [0, 123, 599])
def test_one_other_row_makes_another_attractor(unit, offset, row):
    rows = unit * logistic() + offset
    system = qecd.from_trajectory(rows, 1, delays=1)
    run_of(system, Haar()).save("run.json")
    rows[row] += 1e-5 * unit
    with pytest.raises(qecd.InputError, match=f"1 of its rows differ, from row {row} on"):
        qecd.load("run.json", qecd.from_trajectory(rows, 1, delays=1))


def test_the_same_rows_serve_with_another_method_or_more_seams_and_take_the_stored_ones():
    rows = logistic()
    system = qecd.from_trajectory([rows[:200], rows[200:]], 1, delays=1)
    run = run_of(system, system.near([0.6]))
    run.save("run.json")
    assert qecd.load("run.json", system).system is system
    for cuts in [200], [67, 200]:  # a file recognizes its system by the state at row 66.8
        given = qecd.from_trajectory(np.split(rows * (1 + 1e-14), cuts), 1, delays=3)
        loaded = qecd.load("run.json", given)
        assert (repr(loaded.system), given.delays) == (repr(system), 3)
        assert loaded.system.near([0.6]) == system.near([0.6])
        assert loaded.estimate("y1").mean == run.estimate("y1").mean
    with pytest.raises(qecd.InputError, match=r"its records have \[250, 350\] rows"):
        qecd.load("run.json", qecd.from_trajectory(np.split(rows, [250]), 1, delays=1))
    with pytest.raises(qecd.InputError, match="its frequencies"):
        qecd.load("run.json", qecd.from_trajectory(np.split(rows, [200]), 2, delays=3))


def test_a_subclass_that_takes_a_stored_method_keeps_its_code():
    system = Doubled(duration=25)
    stored = system_to_json(system)
    stored["recipe"]["table"]["method"]["count"] = 5
    adopted = with_stored_method(stored, system)
    assert (type(adopted), adopted.rho, table_of(adopted)) == (
        Doubled,
        28,
        stored["recipe"]["table"],
    )
    assert adopted.vector_field(np.array([1.0, 2, 3])) == pytest.approx([10, 23, -6])
    assert system_difference(stored, adopted) is None


def test_no_file_passes_a_subclass_off_as_its_table():
    system = Doubled(duration=25)
    with qecd.unchecked():
        run = run_of(system, Haar())
    run.save("run.json")
    with pytest.raises(qecd.InputError, match=r"'Doubled', whose code a file does not hold"):
        qecd.load("run.json")
    assert qecd.load("run.json", system).estimate("z").mean == run.estimate("z").mean
    with pytest.warns(UserWarning, match="not the from_angles of Doubled"):
        system.save("system.json")


def test_a_subclass_with_the_same_states_needs_no_code_to_load():
    class Renamed(Lorenz63):
        def to_json(self):
            return {"rho": self.rho}

    system = Renamed(duration=25)
    system.coordinates = ("a", "b", "c")
    run = run_of(system, Haar())
    run.save("run.json")
    assert qecd.load("run.json").estimate("z").mean == run.estimate("c").mean


def test_a_subclass_pickles_as_itself():
    system, angles = Doubled(rho=30, duration=25), np.array([[1.0], [2.0]])
    system.note = "mine"
    copy = pickle.loads(pickle.dumps(system))
    assert (type(copy), copy, copy.note) == (Doubled, system, "mine")
    assert copy.from_angles(angles) == pytest.approx(
        2 * Lorenz63(rho=30, duration=25).from_angles(angles)
    )
    assert copy.vector_field(np.array([1.0, 2, 3])) == pytest.approx([10, 25, -6])

    found = qecd.from_ode(odes.van_der_pol(0.3), [2, 0])
    assert type(found) is FoundTorus
    fields = {field.alias: getattr(found, field.name) for field in attrs.fields(FoundTorus)}
    copy = pickle.loads(pickle.dumps(Labelled(**fields)))
    assert (type(copy), hasattr(copy, "vector_field")) == (Labelled, False)
    assert copy.from_angles(angles).tolist() == found.from_angles(angles).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("f", ["y1", "y1 + 0 * y2"])
def test_an_estimate_needs_no_memory_for_the_other_columns(f):
    peaks, x = [], logistic(300)
    for columns in 4, 200:
        rows = np.outer(x, np.arange(1, columns + 1))
        run = run_of(qecd.from_trajectory(rows, 1, delays=1), Haar())
        tracemalloc.start()
        estimate = run.estimate(f)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert estimate.exact == pytest.approx(x.mean(), abs=2e-3)
    assert peaks[1] < 1.5 * peaks[0]
