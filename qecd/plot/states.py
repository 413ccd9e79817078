"""Plots of classical states, and of one state on all five levels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from qecd._util.arrays import Complexes, Floats
from qecd._util.validation import as_times, choice, real_number, require_type, whole_number
from qecd.circuits.route import descend
from qecd.embedding.idealized import MatrixModel
from qecd.embedding.model import Embedding
from qecd.errors import InputError
from qecd.levels import ClassicalSystem, Measure, RKHSQuantumSystem, StatisticalLevel, TorusRotation
from qecd.levels.classical import as_system, geometry_of
from qecd.levels.conjugacy import frequencies_of, states_at
from qecd.levels.statistical import as_measure
from qecd.levels.von_mises import VonMisesComponent
from qecd.plot import style
from qecd.plot.construction import signed_image
from qecd.plot.curves import Curve, start_in_words
from qecd.plot.forecasts import everywhere
from qecd.plot.results import draw_bars
from qecd.registers.angles import rotate
from qecd.registers.labels import Indices
from qecd.registers.tensors import State

_WINDOW = 8
_MOST_ROWS, _CORNER = 256, Indices(32, range(32))
_TUBE = 0.4


def orbit(
    system: ClassicalSystem,
    x: ArrayLike | Measure,
    times: ArrayLike,
    *,
    coordinates: Sequence[str] | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the orbit of a state.

    Args:
        system: The classical system.
        x: The starting state. Of a measure, each centre has its orbit drawn.
        times: The times to join up.
        coordinates: The names of two coordinates, by default the first two. A system with only one
            is drawn against time.
        label: Its name in the legend.
        ax: Where to draw. Axes with ``projection="3d"`` show the first two angles on a torus.
    """
    sweep, components = as_times(times), as_measure(x).bumps(as_system(system))
    ax = style.axes(ax, 4.4, 4)
    names = list(system.coordinates[:2] if coordinates is None else coordinates)
    facts = {"system": str(system), "x": start_in_words(x)}
    facts |= dict(zip(("up", "across"), map(str, [*names[::-1], "time t"]), strict=False))
    curve = Curve(ax, label, facts=facts, noun="orbit")
    for component in components:
        angles = [rotate(component.angles, frequencies_of(system), t) for t in sweep.tolist()]
        if ax.name == "3d":
            _on_a_torus(curve, np.array(angles))
        else:
            _draw_orbit(curve, system, sweep, np.array(angles), names)
    curve.finish(legend_if_alone=False)
    return ax


def _draw_orbit(
    curve: Curve, system: ClassicalSystem, sweep: Floats, angles: Floats, names: list[str]
) -> None:
    if not 1 <= len(names) <= 2:
        raise InputError("coordinates must name one or two of the system's coordinates.")
    ax, known = curve.ax, list(system.coordinates)
    columns = states_at(system, angles).T[
        [known.index(choice("coordinates", n, known)) for n in names]
    ]
    path = np.array([sweep, *columns][-2:])
    if isinstance(system, TorusRotation):  # lift the pen where an angle wraps round
        jumps = 1 + np.flatnonzero((np.abs(np.diff(columns)) > math.pi).any(axis=0))
        path = np.insert(path, jumps, np.nan, axis=1)
        for of_angle in (ax.xaxis, ax.yaxis)[-len(names) :]:
            style.angle_ticks(of_angle)
    # The orbits of a measure share one entry in the legend.
    curve.plot(*path, curve.dashes, linewidth=1, part=None if curve.parts else "")
    curve.plot(*path[:, 0], "o", part=None, accent=style.ORANGE)
    style.label(ax.xaxis, curve.all_of("across"))
    style.label(ax.yaxis, curve.all_of("up"))


def _on_a_torus(curve: Curve, angles: Floats) -> None:
    ax: Any = curve.ax
    if angles.shape[1] < 2:
        raise InputError("A torus needs two angles, and this system has one. Use flat axes.")

    def place(big: Floats, small: Floats) -> tuple[Floats, Floats, Floats]:
        radius = 1 + _TUBE * np.cos(small)
        return radius * np.cos(big), radius * np.sin(big), _TUBE * np.sin(small)

    grid = np.meshgrid(np.linspace(0, math.tau, 49), np.linspace(0, math.tau, 25))
    if not (curve.earlier or curve.parts):
        ax.plot_surface(*place(*grid), color="0.9", alpha=0.35, linewidth=0)
    curve.plot(*place(*angles.T[:2]), curve.dashes, linewidth=0.9, part=None if curve.parts else "")
    ax.set(xlabel="x", ylabel="y", zlabel="z", xticks=[-1, 0, 1], yticks=[-1, 0, 1], zticks=[0])
    ax.set_aspect("equal")
    ax.view_init(38)


def levels(
    model: Embedding,
    x: ArrayLike | Measure,
    t: float = 0.0,
    *,
    register: int = 0,
    ax: Sequence[Axes] | None = None,
) -> list[Axes]:
    """Draw one state on all five levels, side by side. Each level evolves it by itself.

    The classical panel is a phase portrait in two of the system's coordinates: the first that
    depends on the chosen angle, and the next that does not move in step with it. A lone coordinate
    is drawn against the angle. A register of more than 8 qubits shows a corner of its matrix.

    Args:
        model: The model.
        x: The starting state, or a measure.
        t: The time.
        register: Which torus angle to show, counted from 0.
        ax: Five axes.
    """
    require_type("model", model, Embedding)
    system, t = model.system, real_number("t", t)
    register = whole_number("register", register, least=0, most=system.dimension - 1)
    upper = MatrixModel.of(model.states, model.observables)
    components = StatisticalLevel(system).evolve(as_measure(x), t).bumps(system)
    rkhs = upper.level.rkhs
    stop = max(
        k + 1 for k, step in enumerate(model.states) if isinstance(step.target, RKHSQuantumSystem)
    )
    window = Indices(2 * _WINDOW + 1, range(-_WINDOW, _WINDOW + 1))
    infinite = _marginal(rkhs.evolve(descend(model.states.steps[:stop], x), t), register, window)
    others = tuple(axis for axis in range(system.dimension) if axis != register)
    probabilities = model.probabilities(x, t).sum(axis=others)
    is_wide = len(probabilities) > _MOST_ROWS
    corner = _CORNER if is_wide else None
    finite = _marginal(upper.level.evolve(upper.state(x), t), register, corner)

    panels = list(
        style.new_figure(12, 2.7).subplots(1, 5) if ax is None else np.ravel(np.array(ax, object))
    )
    if len(panels) != 5:
        raise InputError(f"ax must hold five axes, one for each level, got {len(panels)}.")
    _draw_portrait(panels[0], system, components, register)
    _draw_measure(panels[1], components, register)
    signed_image(panels[2], infinite.real, -_WINDOW)
    signed_image(panels[3], finite.real, None)
    draw_bars(panels[4], probabilities.reshape(min(len(probabilities), _MOST_ROWS), -1).sum(axis=1))
    panels[4].set(xlabel="measured angle", ylabel="probability")
    matrices = "matrices: a corner" if is_wide else "matrices: Re ρ"
    titles = ("classical", "statistical", "quantum: Re ρ", matrices, "qubits, measured")
    for number, (panel, title) in enumerate(zip(panels, titles, strict=True), start=1):
        panel.set_title(f"{number}. {title}", size=11)
        panel.set_box_aspect(1)
    return panels


def _marginal(state: State, register: int, window: Indices | None = None) -> Complexes:
    if state.is_joined:
        raise InputError("This state entangles its registers. Draw it with qecd.plot.matrix.")
    factors = [(weight, factors[register]) for weight, factors in state.terms]
    return np.asarray(
        sum(w * (f.restrict(window) if window else f).to_matrix() for w, f in factors)
    )


def _draw_portrait(
    ax: Axes, system: ClassicalSystem, components: Sequence[VonMisesComponent], register: int
) -> None:
    """Draw all the system's states, and on them the centre of each component that has one."""
    centres = np.array([c.angles for c in components if c.concentrations.any()]) % math.tau
    is_curve = system.dimension == 1 and geometry_of(system).is_smooth
    angles = np.linspace(0, math.tau, 721)[:, None] if is_curve else everywhere(system)
    angles, count = np.vstack([angles, centres.reshape(-1, system.dimension)]), len(angles)
    states, names = states_at(system, angles).T, list(system.coordinates)
    if isinstance(system, TorusRotation) and is_curve:
        points, names = np.array([np.cos(states[0]), np.sin(states[0])]), ["cos θ", "sin θ"]
    elif isinstance(system, TorusRotation):
        pair = sorted([register, (register + 1) % system.dimension])
        points, names = states[pair], [f"angle θ{k + 1}" for k in pair]
        style.angle_ticks(ax.xaxis)
        style.angle_ticks(ax.yaxis)
    elif len(names) == 1:
        points, names = np.array([angles[:, register], states[0]]), ["angle θ", *names]
        style.angle_ticks(ax.xaxis)
    else:
        pair = _two_coordinates(system, register)
        points, names = states[pair], [names[k] for k in pair]
    if is_curve:
        ax.plot(*_unjoined(points[:, :count]), color=style.GREY, linewidth=1)
    else:
        ax.plot(*points[:, :count], ".", color="0.7", ms=1, mew=0, rasterized=True)
    size = 9 if len(centres) <= 3 else 5
    ax.plot(*points[:, count:], "o", color=style.ORANGE, markersize=size, clip_on=False)
    style.label(ax.xaxis, names[0])
    style.label(ax.yaxis, names[1])


def _two_coordinates(system: ClassicalSystem, register: int) -> list[int]:
    """Return the first coordinate that an angle moves, and the next that is not in step with it."""
    angles = everywhere(system)[:1000]
    states = states_at(system, angles).T
    turned = states_at(system, angles + np.eye(system.dimension)[register]).T
    first = int(np.argmax(~np.isclose(states, turned, atol=0).all(axis=1)))
    others = [(first + k) % len(states) for k in range(1, len(states))]
    with np.errstate(invalid="ignore", divide="ignore"):  # a constant gives NaN, and is passed over
        unlike = (k for k in others if abs(np.corrcoef(states[first], states[k])[0, 1]) < 0.5)
        return [first, next(unlike, others[0])]


def _unjoined(points: Floats) -> Floats:
    """Lift the pen where a coordinate wraps round."""
    is_jump = np.abs(np.diff(points)) > 0.9 * np.ptp(points, axis=1, keepdims=True)
    return np.insert(points, 1 + np.flatnonzero(is_jump.any(axis=0)), np.nan, axis=1)


def _draw_measure(ax: Axes, components: Sequence[VonMisesComponent], register: int) -> None:
    angles, density = np.linspace(0, math.tau, 721), np.zeros(721)
    for component in components:
        centre, concentration = (
            component.angles[register] % math.tau,
            component.concentrations[register],
        )
        if concentration > 1e4:  # too narrow to draw as a curve
            ax.stem([centre], [component.weight], linefmt=style.ORANGE, basefmt="none")
        else:
            shape = np.exp(concentration * (np.cos(angles - centre) - 1))
            density += component.weight * shape / shape[:-1].mean() / math.tau
    ax.plot(angles, density, color=style.BLUE)
    ax.set(xlabel="angle θ", ylabel="density, or mass")
    style.angle_ticks(ax.xaxis)
