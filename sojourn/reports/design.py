"""The page of a trial's design."""

from collections.abc import Iterator
from functools import partial

from sojourn import plots
from sojourn.reports.page import MOST_ROWS, Figure, Page, Table, frame_table, number, title_of
from sojourn.results.design import DesignResult
from sojourn.results.summaries.run import PER

# Its label, its quantity, and the quantity that holds the controls that it needs.
_ANALYSES = (
    ("Two proportions", "power", "needed_size_per_arm"),
    ("Log-rank", "log_rank_power", "log_rank_size_per_arm"),
    ("Intended effect", "intended_effect_power", "intended_effect_size_per_arm"),
    ("Assurance", "assurance", "assurance_size_per_arm"),
)
_COURSE = (
    ("People in all", "total_size", "{:,.0f}"),
    ("Fall in the endpoint", "relative_reduction", "{:z.1%}"),
    ("Follow-up, years", "follow_up", "{:.4g}"),
    ("Length of the trial, years", "years", "{:.4g}"),
    ("Follow-up that needs the fewest people, years", "best_follow_up", "{:.4g}"),
    ("Tests", "tests", "{:,.0f}"),
    ("People who ever test positive", "ever_positive", "{:.2%}"),
    ("Z ratio, intended effect to standard", "z_ratio", "{:.2f}"),
    ("Draws in which screening has a benefit", "share_of_draws_with_benefit", "{:.1%}"),
)


def page(result: DesignResult) -> Page:
    values = dict(result.table.itertuples(index=False))
    course = [[label, form.format(values[name])] for label, name, form in _COURSE if name in values]
    own_follow_up = []
    if values["follow_up"] != result.scenario.population.follow_up:
        years = number(values["follow_up"])
        own_follow_up = [f"the trial's follow_up is {years}, in place of the setting below"]
    return Page(
        kind="The design of a trial",
        title=title_of(result.scenario),
        answer=result.answer,
        detail=(
            f"The test is {'two' if values['sides'] == 2 else 'one'}-sided at the "
            f"{100 * values['alpha']:g}% level. The effect is computed from a model, not observed, "
            "and holds only as far as the assumptions below do."
        ),
        figures=partial(_figures, result),
        tables=[
            _arms(result, values),
            _analyses(values),
            Table("The whole trial", (), course),
            *_designs(result),
        ],
        assumed=[*result.assumptions, *own_follow_up],
    )


def _figures(result: DesignResult) -> Iterator[Figure]:
    caption = "Power is the chance that the trial shows a benefit, if the model is right."
    yield Figure("Power against size", partial(plots.power_by_size, result), caption)
    caption = "Longer is not always better: events after screening has ended dilute its effect."
    yield Figure("Power against follow-up", partial(plots.power_by_follow_up, result), caption)
    if result.designs is not None:
        caption = "A line joins the follow-ups of one schedule. A design is efficient if no other "
        caption += "does better on people, tests or years without doing worse on one of them."
        yield Figure("The designs compared", partial(plots.designs, result), caption)


def _arms(result: DesignResult, values: dict[str, float]) -> Table:
    trial, arms = result.scenario.trial, ("control", "screened")
    rows = [["People", *(f"{values[name]:,.0f}" for name in ("size_per_arm", "screened_size"))]]
    for label, name, factor in (
        (f"Risk of the endpoint per {PER:,}", "{}_risk", PER),
        ("Expected events", "{}_events", 1),
        ("Simulated events, mean", "simulated_{}_events", 1),
        (f"Risk per {PER:,} who ever test positive", "ever_positive_{}_risk", PER),
    ):
        if name.format("control") in values:
            rows.append([label, *(f"{factor * values[name.format(arm)]:,.1f}" for arm in arms)])
    return Table("The two arms", ["", *(trial.arms if trial else arms)], rows)


def _analyses(values: dict[str, float]) -> Table:
    # A simulated trial of deaths is analysed by the log-rank test.
    simulated = {"log_rank_power" if "log_rank_power" in values else "power": "simulated_power"}
    simulated["intended_effect_power"] = "simulated_intended_effect_power"
    header = ["Analysis", "Power", f"Controls needed for {100 * values['target_power']:g}%"]
    rows = []
    for label, name, size in (own for own in _ANALYSES if own[1] in values):
        rows.append([label, f"{values[name]:.1%}", number(values.get(size, "no size"))])
        if "replicates" in values:
            key = simulated.get(name, "")
            shares = [values[key + end] for end in ("", "_lower", "_upper") if key in values]
            rows[-1].append("{:.1%} ({:.1%} to {:.1%})".format(*shares) if shares else "")
    if "replicates" not in values:
        return Table("Power", header, rows)
    note = f"Simulated power is from {values['replicates']:,.0f} trials, with its 95% interval."
    return Table("Power", [*header, "Simulated power"], rows, notes=[note])


def _designs(result: DesignResult) -> list[Table]:
    if result.designs is None:
        return []
    own, notes = result.designs, ["Shaded rows, marked \u2020, are efficient."]
    if len(own) > MOST_ROWS // 3 and own["efficient"].any():
        notes.append(f"{(~own['efficient']).sum():,} other designs are left out.")
        own = own[own["efficient"]]
    headings = {"screens": "Screens", "interval": "Years apart", "follow_up": "Follow-up, years"}
    headings |= {"people": "People", "tests": "Tests", "years": "Years in all"}
    shown = own.assign(people=own["people"].astype(object).where(own["benefit"], "no benefit"))
    shown = shown[list(headings)].rename(columns=headings)
    return [frame_table("The designs compared", shown, notes=notes, marked=own["efficient"])]
