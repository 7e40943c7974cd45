"""Flehinger and Kimmel's expressions against the general solver and simulated trials."""

import math

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from sojourn.analytic.papers.flehinger_kimmel import Model, expected_counts, ratios
from sojourn.scenarios.errors import InputError
from tests.analytic.papers.support import (
    GOMPERTZ,
    Solved,
    area,
    between,
    examples,
    near,
    scenario,
    sensitivities,
    table,
    undiagnosed,
)

AT_ONCE = {"family": "fixed", "value": 0}
means = table("exponential", mean=between(0.5, 12))
diseases = st.fixed_dictionaries(
    {
        "onset": table(
            "trapezoid",
            start=between(0, 40),
            end=st.just(80),
            alpha=between(0, 1),
            fraction=between(0.05, 1),
        ),
        "early_to_late": means,
        "late_to_clinical": means,
        "survival": st.fixed_dictionaries(
            {
                "early": table("fixed", value=st.just(0), fraction=between(0.1, 1)),
                "late": st.just(AT_ONCE),
            }
        ),
    }
)
EQUAL_MEANS = {
    "onset": {"family": "trapezoid", "start": 40, "end": 80, "alpha": 0, "fraction": 0.1},
    "early_to_late": {"family": "exponential", "mean": 3},
    "late_to_clinical": {"family": "exponential", "mean": 3},
    "survival": {"early": AT_ONCE | {"fraction": 0.6}, "late": AT_ONCE},
}
SCREENS = [0, 1, 2.5, 4]


@examples(8)
@given(diseases, sensitivities, between(41, 79))
@example(EQUAL_MEANS, 0.3, 78.0)
@example(EQUAL_MEANS, 0.3, 38.5)
def test_detection_and_mortality_need_only_death_and_enrolment(disease, sensitivity, age):
    test = {"early": sensitivity, "late": 0.4}
    made = scenario(disease, test, SCREENS, entry_age=age, follow_up=9, mortality=GOMPERTZ)
    model, solved, enrolled = Model.from_scenario(made), Solved(made), undiagnosed(disease, age)
    factor = model.mortality.sf(age + np.array(SCREENS)) / model.mortality.sf(age) / enrolled
    found = solved.rounds("screen_detected", 4, "early")
    assert model.detected_early() * factor == near(found)
    assert model.mortality_by(9) / enrolled == near(solved("disease_deaths"))
    # A perfect test finds just the cancers that began since the last screen.
    perfect = Solved(made.replace({"test.test.sensitivity": 1}))
    new = perfect.rounds("screen_detected", 4, "early")
    assert model.susceptible * np.diag(model.still_early()) * factor == near(new)
    assert model.visible_in_retrospect() * factor == pytest.approx(
        found - sensitivity * new, abs=1e-8
    )
    immortal = Solved(made.replace({"population.mortality": None}))
    assert model.net_mortality_by(9) / enrolled == near(immortal("disease_deaths"))
    onset = made.cohorts[0].diseases["cancer"].onset
    ages = [20.5, 41, 79, 81]
    assert model.susceptible * model.onset_density(ages) == near(onset.pdf(ages))


@examples(6)
@given(diseases, between(0.5, 8))
@example(EQUAL_MEANS, 5.0)
def test_survival_after_detection(disease, years):
    made = scenario(disease, 0.5, [0, 1], curves=[years], entry_age=60, follow_up=2)
    model, solved = Model.from_scenario(made), Solved(made, curves=True)
    for stage in ("early", "late"):
        alive = solved.curve("screen_detected_survival", stage, years=years)
        assert model.survival(years, stage) == near(alive)
        assert area(lambda x, s=stage: model.survival_density(x, s), 0, years) == near(1 - alive)


@examples(20)
@given(between(0, 1), between(0, 40), between(1, 12))
@example(0.0, 40.0, 4.0)
def test_the_closed_form_is_equation_2_2(alpha, r, mu):
    model = Model(
        alpha=alpha,
        earliest_onset=r,
        mean_early=mu,
        mean_late=3,
        sensitivity=1,
        entry_age=50,
        screens=(0, 1, 4),
    )
    now, before = math.exp(51 / mu), math.exp(50 / mu)
    level = (alpha * 80 - (1 - alpha) * r) * (now - before)
    slope = (1 - 2 * alpha) * ((51 - mu) * now - (50 - mu) * before)
    printed = 2 * mu * math.exp(-54 / mu) / (80 - r) ** 2 * (level + slope)
    assert model.still_early()[1, 2] == near(printed, 1e-10)


def simulated_counts(model, ages, first, share, people, trials):
    """X1, X2, Z1 and Z2 in each of many simulated trials, from lives drawn directly."""
    rng, size = np.random.default_rng(1), (trials, people)
    width = model.latest_onset - model.earliest_onset
    onset = model.earliest_onset + width * np.sqrt(rng.random(size))  # alpha = 0
    onset[rng.random(size) > model.susceptible] = np.inf
    late = onset + rng.exponential(model.mean_early, size)
    entry = rng.choice(list(ages), size, p=np.array(list(ages.values())) / sum(ages.values()))
    found, visible = np.zeros(size, int), np.zeros(size, bool)
    for k, time in enumerate(model.screens, 1):
        present = (onset < entry + time) & (entry + time < late) & (found == 0)
        seen = present & (rng.random(size) < model.sensitivity)
        found[seen] = k
        visible |= present & ~seen
    again = (found > 1) & (rng.random(size) < share)
    events = [(found > 0) & (found <= first), again & visible, found > 0, again]
    return np.sum(events, axis=2).T


def largest_z(samples, mean, covariance):
    """Over the means and the covariances, with normal-theory standard errors."""
    n, variance = len(samples), np.diag(covariance)
    of_means = (samples.mean(axis=0) - mean) / np.sqrt(variance / n)
    spread = np.sqrt((np.outer(variance, variance) + covariance**2) / n)
    return max(np.abs(of_means).max(), np.abs((np.cov(samples.T) - covariance) / spread).max())


@examples(2)
@given(between(3, 9), between(0.15, 0.4), between(0.5, 0.9))
def test_the_counts_and_their_ratios_against_simulated_trials(mean_early, sensitivity, share):
    """38 figures, each within 5 standard errors: a false alarm once in 40,000 seeds."""
    model = Model(
        susceptible=0.8,
        mean_early=mean_early,
        mean_late=3,
        sensitivity=sensitivity,
        screens=range(5),
    )
    ages = {65.0: 3, 72.0: 1}
    counts = simulated_counts(model, ages, 3, share, people=2000, trials=1500)

    def z(model, first):
        design = {"first_screens": first, "reexamined": share, "entry_ages": ages}
        expected, theorem = expected_counts(model, 2000, **design), ratios(model, 2000, **design)
        return (
            largest_z(counts, np.array(expected), theorem.counts_covariance),
            largest_z(counts[:, :2] / counts[:, 2:], theorem.mean, theorem.covariance),
        )

    assert max(z(model, 3)) < 5
    assert min(z(model, 4)) > 5
    assert min(z(model.changed(sensitivity=1.25 * sensitivity), 3)) > 5


def test_a_number_of_people_for_each_screen():
    model = Model.from_scenario("flehinger-kimmel").changed(screens=(0, 1))
    counts = expected_counts(model, [100, 50], first_screens=1, reexamined=0.5)
    (first, second), (_, missed) = model.detected_early(), model.visible_in_retrospect()
    assert counts == near((100 * first, 25 * missed, 100 * first + 50 * second, 25 * second))


@pytest.mark.parametrize(
    ("people", "first", "share", "message"),
    [
        ([1, 2], 1, 0.5, "one for each of the 36 screens"),
        (100, 37, 0.5, "from 1 to 36"),
        (100, 4, 36, "between 0 and 1"),
    ],
)
def test_a_bad_design_is_refused(people, first, share, message):
    model = Model.from_scenario("flehinger-kimmel")
    with pytest.raises(InputError, match=message):
        expected_counts(model, people, first_screens=first, reexamined=share)
    with pytest.raises(InputError, match="nobody is expected"):
        ratios(model, 100, first_screens=4, reexamined=0)
