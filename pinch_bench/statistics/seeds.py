"""95 % intervals for a method that several seeds stand for, over both the seeds and the episodes.

Values have the shape (seeds, episodes), since every seed plays every episode. Each is taken to be
the method's mean, plus its seed's effect, plus its episode's, plus a residual. The interval over
episodes leaves out the first effect. Its own half-width, by Student's t on the seeds, is added in
quadrature. With one seed nothing is added, and the interval is of that policy alone.
"""

import math

from pinch_bench.statistics.intervals import Interval, mean_interval, ratio_interval
from pinch_env.checks import Floats


def half_width(values: Floats) -> float:
    """Return what the seeds' effects alone leave uncertain about the mean of `values`."""
    from scipy.special import stdtrit  # a slow import

    seeds, episodes = values.shape
    if seeds < 2 or episodes < 2:
        return 0.0
    means = values.mean(axis=1)
    residuals = values - means[:, None] - values.mean(axis=0) + values.mean()
    # The residuals move the seeds' means too, and the interval over episodes has them already.
    by_chance = (residuals**2).sum() / ((seeds - 1) * (episodes - 1)) / episodes
    variance = max(float(means.var(ddof=1) - by_chance), 0.0)
    return float(stdtrit(seeds - 1, 0.975)) * math.sqrt(variance / seeds)


def widened(ends: Interval | None, centre: float, more: float, least: float) -> Interval | None:
    """Add a half-width to each side of an interval, in quadrature, down to `least`."""
    if ends is None or not more:
        return ends
    low = centre - math.hypot(centre - ends[0], more)
    return max(low, least), centre + math.hypot(ends[1] - centre, more)


def of_seeds(values: Floats, least: float = -math.inf) -> Interval | None:
    """Return the interval of a method's mean."""
    ends = mean_interval(values.mean(axis=0), least)
    return widened(ends, float(values.mean()), half_width(values), least)


def difference_of_seeds(one: Floats, other: Floats) -> Interval | None:
    """Return the interval of one method's mean less another's, paired by episode."""
    differences = one.mean(axis=0) - other.mean(axis=0)
    more = 0.0 if one is other else math.hypot(half_width(one), half_width(other))
    return widened(mean_interval(differences), float(differences.mean()), more, -math.inf)


def ratio_of_seeds(above: Floats, below: Floats) -> Interval | None:
    """Return the interval of one method's mean over another's, paired by episode."""
    ends = ratio_interval(above.mean(axis=0), below.mean(axis=0))
    if ends is None or above is below:
        return ends
    ratio = float(above.mean() / below.mean())
    more = math.hypot(half_width(above), ratio * half_width(below)) / float(below.mean())
    return widened(ends, ratio, more, 0.0)
