"""The numbers that tune the fit of a record. They are the same for every record."""

import attrs


@attrs.frozen
class FinderSettings:
    """What ``docs/explanation/fitting-a-record.md`` leaves to judgement.

    None has a unit of the record's. A *bin* is the frequency that turns once over the record, and
    a size is relative to its column's standard deviation.
    """

    # The periodogram
    oversampling: int = 4  # points a bin
    jitter: float = 0.06  # of a step, within which times are even; calendar months have 0.05
    most_nyquists: int = 50  # how far uneven times are searched
    cheap_bins: int = 2**16  # that far only up to so many bins, over all the columns
    most_bins: int = 2**18  # or two for each row, if that is more
    band: int = 48  # bins whose median is the noise
    long_gap: float = 0.05  # of the record: a gap that parts it into campaigns

    # Free lines
    refined_at: tuple[int, ...] = (1, 2, 3, 5, 8, 12, 18)  # counts of lines; the last is the most
    dominant: float = 0.2  # share of the variance that makes a peak a line, whatever lies round it
    negligible: float = 1e-11  # size of a line
    slowest: float = 0.9  # bins
    separation: float = 0.7  # bins between two lines
    blurred_separation: float = 0.2  # the same, in bins of the time that campaigns cover
    first_reach: float = 0.3  # bins by which the first step of refinement may move
    settled: float = 0.01  # gain in deviance at which refinement stops

    # Aliases
    strong_alias: float = 0.25  # of a line's power
    doubted_lines: int = 5  # the strongest, which are tried at their aliases
    most_aliases: int = 100  # on each side of a line
    aliases_tried: int = 2  # with all the lines refined again
    crowded: float = 2.0  # bins of the time that campaigns cover, within which two lines blend
    crowding_size: float = 0.01  # of a line, for its neighbour to count
    aliases_kept: int = 4  # of each line, as doubts
    plausible: float = 14.0  # loss in deviance within which a rival is in play: odds of 1 in 1,000

    # The lattice
    orders: tuple[int, ...] = (12, 7, 5, 4)  # the longest index to believe, by dimension
    faintest: float = 1e-4  # of the strongest line, to shape the lattice; rounding makes fainter
    pull: float = 0.01  # bins by which the lines in the residual may move a line
    most_lines: int = 150
    most_numbers: int = 3 * 10**7  # rows times lines
    most_passes: int = 10
    reach: float = 2.0  # ranges of a column from its mean: the bound on a forecast
    sampled_reach: float = 1.5  # the same at random points of the torus, which miss the very top

    # Validation
    held_out: float = 0.25  # of the rows
    slow: int = 6  # bins, below which red noise mimics a line
    margins: tuple[float, ...] = (2.0, 6.0, 30.0)  # of a line's power over the noise
    forgetting: tuple[float, ...] = (0.0, 3.0, 8.0)  # e-foldings over the record
    blocks: int = 8  # of held-out rows, for the standard error of a gain
    standard_errors: tuple[int, ...] = (3, 1, 0, 1)  # to win by, for each field of a Choice
    worthwhile: float = 0.01  # of the squared error: the least gain that counts
    decisive: float = 0.02  # of the squared error: leaving so little wins at once
    well_forecast: float = 0.01  # of the variance: a column that leaves less has no more say
    far_better: float = 0.6  # of the squared error, to overrule validation
    slow_but_tied: float = 0.25  # the same, to keep slow lines that need no new frequency
    faint_angle: float = 0.05  # of the strongest line: an angle with no more must prove its use
    nearly_exact: float = 1e-4  # of the variance
    rounding: float = 1e-12  # of the variance

    # Many columns
    most_mixes: int = 32  # columns; more are searched through so many principal components
    nearly_full: float = 0.98  # of the rows, for a column to join those components
    overlap: float = 0.25  # of the weaker line, in one column, for two lines to share it

    # Outliers
    outlier: float = 6.0  # standard deviations of the residual, as its median gives them
    outlier_size: float = 0.5  # the least miss that is worth leaving out
    outlier_rows: int = 25  # round it, whose residual must be small too
    most_outliers: float = 0.15  # of a column; more are its signal
    outlier_rounds: int = 6  # of fitting again

    # Faults
    suspects: tuple[int, ...] = (3, 1, 1, 1)  # the strongest lines, in each of the worst columns
    sample: int = 1000  # rows, which are enough to judge a fault or a pattern by
    fault_band: int = 4  # bins on each side of a line
    widest_sweep: int = 40  # bins on each side, for a frequency that drifts
    fault_ratio: float = 5.0  # of what a fault explains to what it leaves in the band
    fault_forecast: float = 4.0  # validation errors; the torus did forecast a fault that is larger
    clear_fault_ratio: float = 25.0  # what such a fault needs
    fault_size: float = 0.03  # the least RMS that it must explain

    # Warnings
    material: float = 0.2  # the least doubt about a forecast that gets one
    patterns: int = 8  # periods at which the times are folded
    many_cycles: int = 8  # of such a pattern, after which it needs no other proof
    sparse_columns: int = 4  # the emptiest, whose own times are folded too
    chance: tuple[float, float] = (1e-7, 1e-4)  # of an arc, in irregular and in regular times
    least_arc: float = 0.1  # of a period, to count as never seen
    arc_margin: float = 0.1  # of that arc, at each end, which the rows beside it cover
    poor: float = 0.5**0.5  # validation error; the forecast then leaves half of the variance
    poor_if_slow: float = 0.3  # a random walk can follow a slow wave for a while, by luck


SETTINGS = FinderSettings()
