"""The tuned numbers of the search for a torus. ``docs/explanation/finding-a-torus.md`` has it."""

import attrs


@attrs.frozen
class Settings:
    """When the search tries what, and what it takes for an answer.

    Distances are in a stretch's ``units``, and a *turn* is one swing of the busiest coordinate.

    Attributes:
        margin: From the measured error to the tolerance, since the test sees only some points.
        good_enough: The error of a torus at which no longer stretch is tried.
        nearly_enough: The error at which a stretch of the same length is tried first.
        promising: The misfit below which a torus that keeps improving spares the test for chaos.
        closed: How near a Poincaré return must land to close a cycle.
        subharmonic: The least difference between turns that is a period doubling.
        turns_for_spectra: The shortest stretch in which to look for a torus, or for chaos.
        least_samples: The fewest states in a stretch.
        most_numbers: The most numbers in a stretch.
        faintest_swing: A coordinate that swings less than this share of what the liveliest does,
            each relative to its scale, counts for less in a distance.
        faded: The share of its peak below which a fading coordinate's scale does not follow it.
        deep: The share of its peak below which a coordinate that keeps its sign is held.
        still: The swing, relative to the scale, that is no motion.
        unbounded: The growth that is a blow-up.
        winding_turns: The turns after which a coordinate that keeps rising is taken for an angle.
        same_rate: How nearly ``fun`` must repeat at a later time, or after a turn of an angle.
        twin_nudge: How far from the orbit its twin starts, in the test for chaos.
        twin_parted: How far the twin must get.
        slow: The largest change in a cycle's drift, from turn to turn, at which turns are skipped.
    """

    margin: float = 10
    good_enough: float = 1e-6
    nearly_enough: float = 1e-5
    promising: float = 0.1
    closed: float = 1e-9
    subharmonic: float = 1e-6
    turns_for_spectra: int = 50
    least_samples: int = 2**10
    most_numbers: int = 2**23
    faintest_swing: float = 0.01
    faded: float = 1e-5
    deep: float = 1e-4
    still: float = 1e-10
    unbounded: float = 1e40
    winding_turns: int = 16
    same_rate: float = 1e-9
    twin_nudge: float = 1e-9
    twin_parted: float = 0.02
    slow: float = 0.01


SETTINGS = Settings()
