"""An uncertain start on the command line."""

import pytest
from commands import qecd_, read_csv
from flows import orbit

import qecd

ROWS = orbit("Lorenz", 40_000)[::10]
X0 = [-5.0, -6.0, 22.0]
RUN = "run --system a.json --times 0.1 --observable y1 --shots 1000 --seed 0 --csv - "


@pytest.fixture(scope="module")
def attractor():
    return qecd.from_trajectory(ROWS, 0.1, delays=1)


@pytest.fixture(autouse=True)
def file(attractor, scratch_folder, unchecked):
    attractor.save("a.json")


@pytest.mark.parametrize(
    ("basis", "text", "noise"), [("fourier", "3", 3), ("kernel", "1,2,3", [1, 2, 3])]
)
def test_the_run_starts_from_near_with_that_noise(attractor, basis, text, noise):
    n_qubits = 5 if basis == "kernel" else attractor.n_qubits
    model = qecd.embed(attractor, n_qubits, basis=basis)
    expected = model.run(attractor.near(X0, noise=noise), 0.1, shots=1000, seed=0).estimate("y1")
    options = f"--basis {basis} --qubits {n_qubits} --x0 '{X0}' --noise {text}"
    table = read_csv(qecd_(RUN + options).stdout)
    assert table["mean(y1)"] == pytest.approx(expected.mean)
    assert table["spread(y1)"] == pytest.approx(expected.spread)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--noise 1", "--noise goes with"),
        ("--system pendulum --qubits 3 --x0 1,0 --noise 1", "--noise goes with"),
        ("--x0 -5,-6,22 --noise 1,2", "one for each of"),
        ("--x0 -5,-6,220", "with --noise"),
    ],
)
def test_refusals(options, message):
    assert message in qecd_(RUN + options, status=2).stderr
