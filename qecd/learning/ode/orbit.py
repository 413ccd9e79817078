"""Follow the solution from y0, stretch after stretch, in the way that its coordinates need."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from qecd._util.arrays import Floats
from qecd._util.integration import IntegrationError
from qecd.learning.ode import confirmation
from qecd.learning.ode.depths import Depths
from qecd.learning.ode.refusals import Watch
from qecd.learning.ode.settings import SETTINGS
from qecd.learning.ode.solver import Solver
from qecd.learning.ode.stretch import Stretch
from qecd.levels.geometry import Visit

_ENDLESS = 1e9  # times the quickest change: any motion shows in such a stretch
_VISITED_A_STRETCH = 8


class Orbit:
    """The solution so far. As it goes, it tells the solver's field what to hold, and how.

    Attributes:
        watch: Has seen each stretch since the chart last changed.
        ends: The state at the start, and at the end of each stretch.
        visited: A few values of y from each stretch.
        dying: The coordinates that are 0 on the torus, if the others have settled in the last one.
    """

    def __init__(self, solver: Solver, names: Sequence[str], quickest: float, path: Floats) -> None:
        field, start = solver.field, path[0]
        self.solver, self.names, self.watch = solver, names, Watch(solver, names)
        self.ends, self.visited = [Visit(field.chart.lower(start), 0.0)], [field.ys(path[:1])]
        self._point, self._peaks = start, np.abs(path).max(axis=0)
        self._depths, self.dying = Depths.at(field, start), list[int]()
        self._scales = field.scales(self._peaks, path, 1 / quickest)
        self._quickest, self._duration, self._turns = quickest, quickest / 2, 0.0
        self._most_samples = SETTINGS.most_numbers // len(start) // 2 * 2
        if force := field.force:  # with powers of 2, states that are a period apart are all samples
            halvings = min(0, math.floor(math.log2(quickest / force.period)))
            self._duration = force.period * 2.0**halvings / 2
            self._most_samples = 2 ** int(math.log2(self._most_samples))

    def next_stretch(self, growth: int, samples_per_turn: int) -> Stretch:
        """Follow a stretch so many times as long as the last. Raise if it rests or blows up."""
        duration, turns = growth * self._duration, growth * self._turns
        samples = 2 ** math.ceil(math.log2(1 + turns * samples_per_turn))
        samples = min(max(SETTINGS.least_samples, samples), self._most_samples)
        stretch = self._in_best_chart(self._follow(duration, samples, duration / max(turns, 1)))
        self.watch.require_angles(stretch)
        self._peaks = np.maximum(self._peaks, np.abs(stretch.states).max(axis=0))
        stretch = stretch.rescaled(self.solver.field, self._peaks)
        self.watch.look_at(stretch, is_endless=duration > _ENDLESS * self._quickest)
        self._point, field = stretch.end, self.solver.field
        self.ends.append(Visit(field.chart.lower(stretch.end), self.ends[-1].time + duration))
        self._scales, self._duration, self._turns = stretch.scales, duration, stretch.turns
        self.dying = self._depths.dying(field, field.ys(stretch.states))
        return stretch

    def _follow(self, duration: float, samples: int, turn: float) -> Stretch:
        """Integrate; and again, if that shows that more coordinates must be held."""
        solver, start, scales = self.solver, self._point, self._scales
        floors = np.inf if solver.field.floors is None else solver.field.floors
        while True:
            try:
                stretch = Stretch.follow(solver, start, duration, samples, scales)
                points, is_whole = stretch.states, True
            except IntegrationError:
                stretch = None
                points, is_whole = confirmation.until_failure(solver, start, duration, scales)
            depths = self._depths.after(ys := solver.field.ys(points))
            wanted = depths.floors(solver.field, ys, turn)
            used = np.maximum(scales.resolvable, np.abs(start))[: ys.shape[1]]
            was_swamped = np.abs(ys).min(axis=0) < 10 * SETTINGS.deep * used
            if not (np.isfinite(wanted) & np.isinf(floors) & was_swamped).any():
                break
            floors = np.minimum(floors, wanted)
            solver.field = attrs.evolve(solver.field, floors=floors)

        solver.field, self._depths = attrs.evolve(solver.field, floors=wanted), depths
        self.visited.append(ys[:: 1 + len(ys) // _VISITED_A_STRETCH])
        depths.require_within_reach(solver.field, ys, self.names)
        if stretch is None and is_whole:
            raise confirmation.disagreement(solver, "the solution does not blow up", turn)
        return stretch or self.watch.refuse_failure(np.vstack(self.visited))

    def _in_best_chart(self, stretch: Stretch) -> Stretch:
        field = self.solver.field
        chart = self._depths.chart(field, field.ys(stretch.states))
        if chart is field.chart:
            return stretch
        self.solver.field = attrs.evolve(field, chart=chart)
        stretch = stretch.in_chart(field.chart, chart)
        self.watch, self._peaks = Watch(self.solver, self.names), stretch.scales.sizes
        return stretch
