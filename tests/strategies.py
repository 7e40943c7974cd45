"""Whole scenarios, with every feature that has an exact twin."""

import math

from hypothesis import reject
from hypothesis import strategies as st

from sojourn.scenarios.model.scenario import Scenario


def between(low, high):
    """Evenly spread, where `st.floats` would dwell on the ends."""
    return st.integers(0, 200).map(lambda i: round(low + (high - low) * ((i * 77) % 201) / 200, 6))


def often(usual, *others):
    return st.sampled_from([usual, usual, *others]).flatmap(
        lambda choice: choice if isinstance(choice, st.SearchStrategy) else st.just(choice)
    )


def family(name, **parameters):
    return st.fixed_dictionaries({"family": st.just(name), **parameters})


def with_extras(base, shifts):
    extras = st.fixed_dictionaries(
        {"fraction": often(1.0, between(0.2, 0.95)), "shift": often(0.0, 0.0, shifts)}
    )
    return st.builds(lambda a, b: a | b, base, extras)


probabilities = often(between(0.05, 0.95), 0.0, 1.0)
scales = often(between(0.4, 5), between(0.01, 0.1))
exponentials = family("exponential", mean=scales)
simple_durations = exponentials | family("weibull", shape=between(0.8, 3), scale=between(1, 4))
durations = with_extras(
    st.one_of(
        exponentials,
        family("weibull", shape=between(0.4, 4), scale=scales),
        family("loglogistic", shape=between(1.3, 5), scale=scales),
        family("gamma", shape=between(0.4, 6), rate=between(0.3, 4)),
        family("lognormal", meanlog=between(-1, 1.5), sdlog=between(0.1, 1.3)),
        family("gompertz", rate=between(0.1, 1), shape=between(-0.2, 0.6)),
        family("hypoexponential", rates=st.lists(between(0.3, 5), min_size=1, max_size=3)),
        family("fixed", value=often(between(0, 4), 0.0, 1.0, 2.0)),
        family(
            "piecewise",
            breaks=st.just([0.5, 1.7]),
            rates=st.tuples(often(between(0, 1), 0.0), between(0, 2), between(0.1, 1)),
        ),
        family("trapezoid", start=between(0, 1), end=between(1.5, 6), alpha=probabilities),
    ),
    between(0.1, 1.5),
)
# Times that fall on each other, on screens and on the points at which curves are read.
_round_years = st.sampled_from([0.5, 1.0, 1.5, 2.5])
round_durations = family("fixed", value=_round_years) | family(
    "exponential", mean=_round_years, shift=_round_years
)
# Common diseases, so that a modest simulation has the power to see an error.
onsets = with_extras(
    st.one_of(
        family("exponential", rate=between(0.005, 0.03)),
        family("weibull", shape=between(0.6, 8), scale=between(62, 100)),
        family("lognormal", meanlog=between(4.1, 4.4), sdlog=between(0.05, 0.4)),
        family("loglogistic", shape=between(3, 9), scale=between(60, 90)),
        family("gamma", shape=between(6, 12), rate=between(0.08, 0.12)),
        family("gompertz", rate=between(1e-4, 4e-4), shape=between(0.05, 0.08)),
        family("hypoexponential", rates=st.just([0.05, 1e9, 0.05, 0.04, 2e-2])),
        family("piecewise", breaks=st.just([40, 57.5]), rates=st.just([0, 0.02, 0.05])),
        family("trapezoid", start=between(20, 40), end=between(75, 90), alpha=probabilities),
        family("polynomial_hazard", coefficients=st.just([0, -2e-4, 9e-6, 1e-8])),
        family("log_linear_hazard", knots=st.just([30, 58, 70]), rates=st.just([1e-4, 0.02, 0.01])),
        family("exp_polynomial_hazard", coefficients=st.just([-9, 0.13, -6e-4])),
        family(
            "logistic_hazard",
            ceiling=between(0.02, 0.05),
            intercept=st.just(-9),
            slope=st.just(0.16),
        ),
        family(
            "logistic_incidence",
            ceiling=between(0.01, 0.02),
            intercept=st.just(-9),
            slope=st.just(0.16),
        ),
        family("exponential_incidence", rate=between(1e-4, 3e-4), shape=st.just(0.06)),
        family("fixed", value=st.sampled_from([66.0, 66.5, 67.3])),
    ),
    between(5, 40),
)
mortalities = st.one_of(
    family("gompertz", rate=between(3e-5, 2e-4), shape=between(0.075, 0.095)),
    st.none(),
    st.fixed_dictionaries(
        {"life_table": st.just("us"), "sex": st.sampled_from(["male", "female"])}
    ),
    family("exponential", rate=between(0.02, 0.08)),
    family("weibull", shape=between(0.7, 8), scale=between(60, 90)),
    family("fixed", value=st.just(71.25)),
)
entry_ages = often(
    st.sampled_from([50, 55.5, 61, 65]),
    st.just({"ages": [52, 60.25, 64], "weights": [5, 3, 2]}),
    st.just({"first": 58, "last": 60}),
)


def model(name, **parameters):
    return st.fixed_dictionaries({"model": st.just(name), **parameters})


plain_models = st.one_of(
    model("age_logistic", b0=between(-1, 2), b1=between(-0.2, 0.2), centre=st.just(60)),
    model("generation_linear", first=probabilities, tau=between(-0.2, 0.3)),
    model("generation_geometric", tau=probabilities),
    model(
        "generation_table",
        values=st.lists(st.lists(probabilities, min_size=1, max_size=3), min_size=1, max_size=3),
    ),
)
sojourn_models = st.one_of(
    model("sojourn_logistic", b0=between(-2, 1), b1=between(0, 4)),
    model("sojourn_exponential", b0=probabilities, b1=probabilities),
)


def sensitivities(along_sojourn):
    one = often(probabilities, plain_models, *[sojourn_models] * along_sojourn)
    return st.one_of(st.fixed_dictionaries({"early": one, "late": one}), one)


schedules = st.one_of(
    st.fixed_dictionaries(
        {
            "first": often(0, between(0, 1)),
            "every": often(1, 0.5, 1 / 3, between(0.2, 1.2)),
            "count": st.integers(1, 5),
        }
    ),
    st.lists(between(0, 5.9), min_size=1, max_size=4, unique=True).map(sorted),
    st.just({"first_age": 55, "every": 4, "last_age": 67}),
)
attendances = often(
    1.0,
    probabilities,
    st.fixed_dictionaries(
        {},
        optional=dict.fromkeys(["first", "after_attended", "after_missed"], probabilities)
        | {"never": between(0, 0.6), "dropout": between(0, 0.4)},
    ),
)
incidental_rates = st.one_of(
    between(0.02, 0.3), st.fixed_dictionaries({"early": between(0, 0.2), "late": between(0, 0.8)})
)


@st.composite
def diseases(draw, stages=durations, deaths=True):
    disease = {"onset": draw(onsets), "indolent": draw(often(0.0, between(0.05, 0.6)))}
    disease["risk"] = draw(often(1.0, 1.0, between(0.3, 2)))
    late = ["early_to_late", "late_to_clinical"]
    shapes = [[*late, "early_to_clinical"]] * 3 + [["early_to_clinical"], late, late[:1]]
    disease |= {transition: draw(stages) for transition in draw(st.sampled_from(shapes))}
    if deaths and draw(st.booleans()):
        disease["survival"] = {"early": draw(durations), "late": draw(durations)}
    return disease


@st.composite
def arms(draw, incidental):
    if draw(often(True, False)):
        arm = {"test": "a", "screens": draw(schedules)}
    else:
        arm = {"tests": {"a": draw(schedules), "b": draw(schedules)}}
    arm["attendance"] = draw(attendances)
    arm["stop_at_first_diagnosis"] = draw(often(False, True))
    return arm | ({"incidental": draw(incidental_rates)} if incidental else {})


@st.composite
def scenarios(draw, stages=durations, most_diseases=3, deaths=True, lifetime=False, plain=False):
    """`plain` leaves out incidental detection and sensitivity along the sojourn."""
    names = ["lung", "colon", "liver"][: draw(often(1, st.integers(1, most_diseases)))]
    population = {
        "entry_age": draw(entry_ages),
        "follow_up": None if lifetime else draw(often(between(6, 15), None, 6)),
        "mortality": draw(mortalities),
    }
    ends = population["follow_up"] or (population["mortality"] or {}).get("family") == "gompertz"
    incidental = not plain and bool(ends) and draw(often(False, True))
    # Sensitivity along the sojourn is the costliest to solve, so it gets the smaller scenarios.
    small = len(names) == 1 and not isinstance(population["entry_age"], dict)
    sensitivity = sensitivities(along_sojourn=small and not plain and not incidental)
    by_disease = st.one_of(sensitivity, st.fixed_dictionaries(dict.fromkeys(names, sensitivity)))
    test = st.fixed_dictionaries(
        {"sensitivity": by_disease, "specificity": often(1.0, probabilities)}
    )
    document = {
        "population": population,
        "disease": {name: draw(diseases(stages, deaths)) for name in names},
        "test": {"a": draw(test), "b": draw(test)},
        "arm": {"control": {}, "screened": draw(arms(incidental))},
        "curves": {"years": [0.5, 2, 6], "durations": [1, 2.5]},
    }
    if draw(often(False, False, True)):
        document["arm"]["other"] = draw(arms(incidental))
    if draw(often(False, False, True)):
        other = {"weight": 2, "risk": draw(between(0.5, 1.5)), "diseases": names[-2:]}
        other["mortality"] = draw(
            mortalities.filter(lambda m: not m or m.get("family") == "gompertz")
        )
        other["disease"] = {names[-1]: {"indolent": 0.3}}
        document["stratum"] = {"one": {}, "two": other}
    try:
        scenario = Scenario.build(document)
    except ValueError as error:
        if "no screening age" not in str(error):
            raise
        reject()
    for cohort in scenario.cohorts:
        if math.prod(h.onset.sf(cohort.entry_age) for h in cohort.diseases.values()) < 0.005:
            reject()
    return scenario
