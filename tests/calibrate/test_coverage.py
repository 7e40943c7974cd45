"""Do 95% profile intervals hold the truth 95% of the time?"""

import pandas as pd
import pytest

import sojourn
from tests.calibrate import studies

REPLICATES = 500


@pytest.mark.slow
def test_profile_intervals_cover_the_truth(tmp_path):
    # At true coverage 95%, 500 replicates leave 92-98% with probability 0.003 for each quantity.
    # Intervals at 90% would stay inside with probability 0.08.
    tables, truth = studies.free(studies.BREAST, [studies.ONSET, studies.RATE, studies.SENSITIVITY])
    truth["disease.breast.mean_sojourn"] = 1 / truth[studies.RATE]
    covered = []
    for seed in range(REPLICATES):
        trial = sojourn.simulate_data(studies.BREAST, "rounds", seed=seed, jobs=1)
        data = [studies.block(tmp_path, "rounds", trial)]
        result = studies.fit(studies.changed(tables, data=data), starts=1)
        limits = result.intervals.query("method == 'profile'").set_index("quantity")
        limits = limits.loc[list(truth)].fillna({"upper": float("inf")})
        covered.append(pd.Series(truth).between(limits.lower, limits.upper))
    coverage = pd.DataFrame(covered).mean()
    print(f"\n{coverage.to_string()}")
    assert coverage.between(0.92, 0.98).all()
