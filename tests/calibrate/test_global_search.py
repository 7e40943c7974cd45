"""Estimates, tests and intervals on small data, against a dense grid on a separate likelihood."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from tests.calibrate import studies
from tests.calibrate.studies import BREAST, ONSET, RATE, SENSITIVITY, block, changed

PATHS = [ONSET, RATE, SENSITIVITY]
LOG_BOX = np.log([[1e-6, 1e3], [1e-9, 1e3], [1e-6, 1]])
AXES = [
    np.log(np.r_[np.geomspace(1e-5, 1, 70), 3, 30]),
    np.log(np.r_[1e-8, np.geomspace(1e-5, 30, 60)]),
    np.log(np.r_[np.geomspace(1e-4, 0.3, 36), np.linspace(0.35, 1, 14)]),
]


def chances(onset, rate, sensitivity, rounds):
    """Each round's chances of a screen-detected and an interval case: the chain from age 45."""

    def later(healthy, present, years):
        # Both are scaled by exp(slower * years), so that neither underflows.
        slower = np.minimum(onset, rate)
        arrived = healthy * onset * years * special.exprel(-np.abs(onset - rate) * years)
        present = present * np.exp((slower - rate) * years) + arrived
        return healthy * np.exp((slower - onset) * years), present, np.exp(-slower * years)

    healthy, present, _ = later(1, 0, 10)
    for _ in range(rounds):
        healthy, present = healthy / (healthy + present), present / (healthy + present)
        found = present * sensitivity
        healthy, present, scale = later(healthy, present - found, 1)
        yield found, np.maximum(1 - found - (healthy + present) * scale, 0)


def log_likelihood(logs, counts):
    total = 0
    with np.errstate(all="ignore"):
        for (people, *cases), (found, interval) in zip(
            counts, chances(*map(np.exp, logs), len(counts)), strict=True
        ):
            total = total + special.xlogy(cases[0], found) + special.xlogy(cases[1], interval)
            total = total + special.xlogy(people - sum(cases), 1 - found - interval)
    return np.where(np.isfinite(total), total, -1e9)


def highest(counts, held=None, value=None):
    """The best of a grid, polished from its best point in each of some slices."""
    free = [k for k in range(3) if k != held]
    axes = [AXES[k] if k in free else np.log([value]) for k in range(3)]
    grid = np.meshgrid(*axes, indexing="ij")
    surface = log_likelihood(grid, counts)
    best = -np.inf
    slices = [(k, part) for k in free for part in np.array_split(np.arange(len(axes[k])), 5)]
    for k, part in slices:
        own = surface.take(part, k)
        point = np.array([axis.take(part, k).flat[own.argmax()] for axis in grid])

        def loss(logs, point=point):
            point[free] = logs
            return -float(log_likelihood(point, counts))

        found = optimize.minimize(
            loss, point[free], method="SLSQP", bounds=LOG_BOX[free], options={"ftol": 1e-9}
        )
        best = max(best, own.max(), -loss(found.x))
    return best


def log_uniform(generator, low, high):
    return np.exp(generator.uniform(np.log(low), np.log(high))).tolist()


def generated(seed, folder):
    """Counts from either branch, a scenario with careless starts, and a hypothesis."""
    generator, counts = np.random.default_rng(seed), []
    while not any(sum(row[1:]) for row in counts):
        truth = log_uniform(generator, [5e-4, 0.01, 0.05], [0.03, 2, 1])
        people, counts = round(log_uniform(generator, 300, 20_000)), []
        for found, interval in chances(*truth, generator.integers(2, 6)):
            *cases, rest = generator.multinomial(people, [found, interval, 1 - found - interval])
            counts.append((people, *cases))
            people = round(0.95 * rest)
    lines = [f"{k},{n},{found},{interval}\n" for k, (n, found, interval) in enumerate(counts, 1)]
    data = [block(folder, "rounds", "round,screened,screen_detected,interval\n" + "".join(lines))]
    starts = log_uniform(generator, [1e-4, 0.03, 0.2], [1, 3, 1])
    marks = {path: {"fit": start} for path, start in zip(PATHS, starts, strict=True)}
    held = seed % 3
    value = log_uniform(generator, [5e-4, 0.005, 0.02][held], [0.1, 2, 1][held])
    return counts, changed(BREAST, marks, data), held, value


def some(quick, slow):
    return [*range(quick), *(pytest.param(k, marks=pytest.mark.slow) for k in range(quick, slow))]


@pytest.mark.parametrize("seed", some(4, 200))
def test_the_estimate_and_a_test_are_global(seed, tmp_path):
    counts, tables, held, value = generated(seed, tmp_path)
    result = studies.fit(tables, intervals="none", hypotheses=[{PATHS[held]: value}])
    assert result.table.estimate[3] == pytest.approx(highest(counts), abs=0.01)
    assert result.tests.log_likelihood[0] == pytest.approx(highest(counts, held, value), abs=0.01)


# Seeds 3 and 119 have a part of the region beyond the first limit; 4 and 5 have limits very near 0.
@pytest.mark.parametrize("seed", some(6, 150))
def test_each_limit_is_the_last_crossing_of_the_true_profile(seed, tmp_path):
    """A trace stops within 0.015 of the root of the rise, which is 0.03 in log-likelihood."""
    counts, tables, _, _ = generated(1000 + seed, tmp_path)
    result = studies.fit(tables)
    threshold = highest(counts) - stats.chi2.ppf(0.95, 1) / 2
    for k, row in enumerate(result.table[:3].itertuples()):
        assert row.lower >= 0
        upper = np.nan_to_num(row.upper, nan=np.inf)
        for limit in (row.lower, upper):
            if 0 < limit < (1 if k == 2 else np.inf):
                assert highest(counts, k, limit) == pytest.approx(threshold, abs=0.03)
        values = np.exp(AXES[k])
        outside = (values < row.lower * 0.99) | (values > upper * 1.01)
        surface = log_likelihood(np.meshgrid(*AXES, indexing="ij"), counts)
        assert surface.compress(outside, k).max(initial=-np.inf) < threshold + 0.02
        if upper == np.inf:
            assert highest(counts, k, values[-1]) > threshold - 0.02
