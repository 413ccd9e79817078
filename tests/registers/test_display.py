"""States and operators show their entries in a notebook, at any width."""

import html
import tracemalloc
from types import SimpleNamespace
from xml.etree import ElementTree

import attrs
import dense
import numpy as np
import pytest
from diagram import torus

import qecd
from qecd.levels import Mixture, Operator, RegisterState, State, VonMises


def embedded(widths, **options):
    with qecd.unchecked():
        return qecd.embed(torus(len(widths)), widths, **options)


def shown(value):
    """The names of the rows, their numbers, and the note, as read from the HTML."""
    page = ElementTree.fromstring(value._repr_html_().replace("<br>", " "))
    rows = [[cell.text for cell in row] for row in page.find("table/tbody")]
    numbers = np.array([[complex(cell) for cell in row[1:]] for row in rows])
    return [row[0].strip("⟨|⟩") for row in rows], numbers, page.findtext("p", "")


def positions(names, widths):
    labels = np.array([name.split(", ") for name in names], dtype=int)
    return np.ravel_multi_index(labels.T, [2**width for width in widths])


def to_three_digits(expected):
    return pytest.approx(expected, rel=5e-3, abs=1e-12)


@pytest.mark.parametrize("widths", [[3], [7], [3, 4]])
@pytest.mark.parametrize("is_joined", [False, True])
def test_a_pure_state_shows_its_largest_amplitudes(widths, is_joined):
    x = [2.5, 1.0][: len(widths)]
    vector = dense.qft(widths) @ dense.feature_vector(widths, x)
    state = embedded(widths).states(x)
    names, numbers, note = shown(state.joined() if is_joined else state)
    rows, shares = positions(names, widths), np.abs(vector) ** 2
    assert rows.tolist() == sorted(np.argsort(-shares)[:16])
    assert numbers == to_three_digits(np.column_stack([vector, shares])[rows])
    held = f"16 of 128 basis states are shown. They hold {100 * shares[rows].sum():.3g}%"
    assert note == ("" if widths == [3] else f"{held} of the probability.")


def test_a_mixture_shows_its_density_matrix():
    points, widths = [(2.5, 1.0), (0.3, 4.0)], [2, 3]
    vectors = np.array([dense.qft(widths) @ dense.feature_vector(widths, x) for x in points])
    names, numbers, _ = shown(embedded(widths).states[1:](Mixture(points)))
    rows = vectors[:, positions(names, widths)]
    assert numbers == to_three_digits(rows.T @ rows.conj() / 2)


@pytest.mark.parametrize("widths", [[2], [5], [3, 3]])
def test_an_operator_shows_its_matrix_before_and_after_the_qft(widths):
    mode, chain = np.ones(len(widths), dtype=int), embedded(widths).observables
    modes = {tuple(mode): 0.5j, tuple(-mode): -0.5j}
    f, matrix = qecd.Observable.from_modes(modes), dense.self_adjoint(widths, modes)
    after = dense.qft(widths) @ matrix @ dense.qft(widths).conj().T
    for operator, expected in (chain[:-1](f), matrix), (chain(f), after):
        names, numbers, _ = shown(operator)
        rows = positions(names, widths)
        assert numbers.any()
        assert numbers == to_three_digits(expected[np.ix_(rows, rows)])


def test_a_state_on_the_rkhs_is_shown_by_index():
    names, numbers, note = shown(embedded([3]).states[:2](2.5))
    j = dense.indices([4])
    vector = dense.weights(j) * np.exp(-2.5j * j[:, 0]) / np.sqrt(dense.kappa(0.25, 0.25))
    assert names == [str(index) for index in j[:, 0]]
    assert numbers[:, 0] == to_three_digits(vector)
    assert note.startswith("16 of infinitely many")


def test_wide_registers_have_exact_labels():
    names, numbers, note = shown(embedded([100]).states[:-1](2.5))
    assert names[7:10] == ["2^99-1", "2^99", "2^99+1"]
    assert numbers == to_three_digits(shown(embedded([3]).states[:2](2.5))[1])
    assert note.startswith("16 of 2^100")
    names, numbers, _ = shown(State.product([RegisterState.basis(2**100, 3**50)]))
    assert numbers[names.index(str(3**50))].tolist() == [1, 1]


@pytest.mark.parametrize("width", [12, 24, 100])
def test_a_display_builds_no_large_array(width):
    model = embedded([width], preparation="hadamard")
    before = [model.states[1:-1](VonMises(2.5, 4)), model.observables[:-1](np.sin)]
    after = [value.fourier() for value in before]
    tracemalloc.start()
    notes = [shown(value)[2] for value in before + after]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4e6
    assert ["Entries are not shown" in note for note in notes] == [0, 0, 1, 1]


def test_a_matrix_that_exists_is_shown_though_it_is_large():
    names, numbers, _ = shown(Operator.from_matrix(np.diag(np.arange(1024))))
    assert numbers.diagonal().tolist() == [int(name) for name in names]


def test_a_display_does_not_raise_and_escapes_text():
    def broken(labels):
        raise RuntimeError("<b>&")

    page = attrs.evolve(State.product([RegisterState(4, broken)]), level="<i>")._repr_html_()
    assert html.escape("RuntimeError: <b>&") in page
    assert html.escape("on <i>") in page
    huge = State.product([RegisterState(4, lambda labels: 1e3 + labels)])
    assert "not finite" in shown(huge)[2]


def test_a_terminal_gets_the_same_table_as_text():
    texts = []
    State.from_vector([0.6, -0.8j])._repr_pretty_(SimpleNamespace(text=texts.append), False)
    assert texts[0].splitlines() == [
        "<State: size 2, 1 term(s)>",
        "basis state  amplitude  probability",
        "|0⟩                0.6         0.36",
        "|1⟩              -0.8j         0.64",
    ]
