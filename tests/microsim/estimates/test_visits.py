import numpy as np
import pytest

from sojourn.microsim.estimates.visits import BATCH, add_results
from sojourn.microsim.records import ABSENT, FALSE_POSITIVE, RESULTS
from sojourn.scenarios import limits


@pytest.mark.parametrize(
    ("rounds", "strata", "codes"),
    [(7, 3, range(len(RESULTS))), (limits.SCREENS, 1, [FALSE_POSITIVE])],
    ids=["mixed", "the largest counts"],
)
def test_narrow_counters_lose_nothing(rounds, strata, codes):
    random, size = np.random.default_rng(1), 2 * BATCH + 37
    results = random.choice(np.array(codes, np.uint8), (rounds, size))
    stratum = random.integers(0, strata, size, np.uint8)
    sums, visits = np.zeros((strata, rounds, len(RESULTS)), int), np.zeros((strata, 2, 3), int)
    add_results(results, stratum, sums, visits, np.empty((2, BATCH), np.uint16))
    for s in range(strata):
        own = results[:, stratum == s]
        for code in range(ABSENT + 1, len(RESULTS)):
            assert sums[s, :, code].tolist() == (own == code).sum(axis=1).tolist()
        counts = [(own != ABSENT).sum(axis=0), (own == FALSE_POSITIVE).sum(axis=0)]
        assert visits[s].tolist() == [[n.sum(), (n * n).sum(), (n > 0).sum()] for n in counts]
