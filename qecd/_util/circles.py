"""Coordinates that live on a circle. A distance sees each as its cosine and its sine."""

import math
from typing import Self

import attrs
import numpy as np

from qecd._util.arrays import Floats, Labels


@attrs.frozen(eq=False)
class Circles:
    """Turns a *state*, in the user's coordinates, into a *point* with no angle in it, and back.

    In a point, each angle's cosine has the angle's place, and the sines come last.

    Attributes:
        places: The positions of the angles among the coordinates.
        centres: For each, the middle of the turn in which it is given.
    """

    places: Labels
    centres: Floats

    def lift(self, states: Floats) -> Floats:
        """Return the points for states of shape (..., coordinates)."""
        angles = states[..., self.places]
        points = np.concatenate([states, np.sin(angles)], axis=-1)
        points[..., self.places] = np.cos(angles)
        return points

    def lower(self, points: Floats) -> Floats:
        """Undo :meth:`lift`, up to whole turns."""
        states, sines = np.split(points.copy(), [points.shape[-1] - len(self.places)], axis=-1)
        angles = np.arctan2(sines, states[..., self.places])
        states[..., self.places] = angles + math.tau * np.round((self.centres - angles) / math.tau)
        return states

    def lower_sizes(self, sizes: Floats) -> Floats:
        """Return a size for each coordinate of a state. An angle has that of its sine."""
        lowered, of_sines = np.split(sizes.copy(), [len(sizes) - len(self.places)])
        lowered[self.places] = of_sines
        return lowered

    def centred_on(self, path: Floats, start: Floats) -> Self:
        """Give an angle that goes round from 0 to 2π, and one that swings with no jump."""
        angles = np.unwrap(self.lower(path)[:, self.places], axis=0)
        middles = (angles.min(axis=0) + angles.max(axis=0)) / 2
        middles += math.tau * np.round((start[self.places] - middles) / math.tau)
        goes_round = np.ptp(angles, axis=0) >= math.tau
        return attrs.evolve(self, centres=np.where(goes_round, math.pi, middles))
