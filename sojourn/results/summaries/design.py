"""A design as text for the terminal."""

import textwrap

import pandas as pd

from sojourn.results.design import DesignResult
from sojourn.results.summaries.layout import columns

_WIDTH = 80
_MOST_DESIGNS = 60


def summary(result: DesignResult) -> str:
    values = dict(zip(result.table["quantity"], result.table["value"].tolist(), strict=True))
    assumed = (
        textwrap.fill(line, _WIDTH, initial_indent="- ", subsequent_indent="  ")
        for line in result.assumptions
    )
    blocks = [
        textwrap.fill(result.answer, _WIDTH, break_on_hyphens=False),
        _arms(result, values),
        columns(_course(result, values), left=2),
        columns(_analyses(values)),
        *([] if result.designs is None else [_designs(result.designs)]),
        "\n".join(["Methods and assumptions", *assumed]),
    ]
    return "\n\n".join(blocks)


def _arms(result: DesignResult, values: dict[str, float]) -> str:
    trial = result.scenario.trial if result.scenario else None
    arms = ("control", "screened")
    rows = [
        ["", *(trial.arms if trial else arms)],
        ["People", *(f"{values[name]:,.0f}" for name in ("size_per_arm", "screened_size"))],
        ["Risk per 100,000", *(f"{1e5 * values[f'{arm}_risk']:,.1f}" for arm in arms)],
    ]
    for label, name, factor in (
        ("Expected events", "{}_events", 1),
        ("Simulated events, mean", "simulated_{}_events", 1),
        ("Risk per 100,000 ever-positive", "ever_positive_{}_risk", 1e5),
    ):
        if name.format("control") in values:
            rows.append([label, *(f"{factor * values[name.format(arm)]:,.1f}" for arm in arms)])
    return columns(rows)


def _course(result: DesignResult, values: dict[str, float]) -> list[list[str]]:
    rows = [
        ["Years in all", f"{round(values['years'], 2):g}"],
        ["Tests", f"{values['tests']:,.0f}"],
    ]
    if "best_follow_up" in values:
        curve, best = result.by_follow_up, values["best_follow_up"]
        longest = ", the longest searched" * bool(best == curve["follow_up"].iloc[-1])
        needs = f"years{longest}; it needs {curve['total_size'].min():,} people"
        rows.append(["Best follow-up", f"{round(best, 2):g} {needs}"])
    if "z_ratio" in values:
        rows.append(["Ever-positive", f"{values['ever_positive']:.2%}"])
        rows.append(["Z ratio", f"{values['z_ratio']:.3f} (se {values['z_ratio_se']:.3f})"])
    if "replicates" in values:
        rows.append(["Rejections", f"{values['simulated_rejection_rate']:.1%} of simulated trials"])
    return rows


def _analyses(values: dict[str, float]) -> list[list[str]]:
    simulated = "log_rank_power" if "log_rank_power" in values else "power"
    rows = [["", "Power", f"Controls for {100 * values['target_power']:g}%", "Simulated (95%)"]]
    for label, name in (
        ("Two proportions", "power"),
        ("Log-rank", "log_rank_power"),
        ("Intended effect", "intended_effect_power"),
        ("Assurance", "assurance"),
    ):
        if name not in values:
            continue
        size = values.get(
            "needed_size_per_arm"
            if name == "power"
            else f"{name.removesuffix('_power')}_size_per_arm"
        )
        key = "simulated_power" if name == simulated else f"simulated_{name}" * (name != "power")
        shares = [values.get(key + end, 0.0) for end in ("", "_lower", "_upper")]
        rows.append(
            [
                label,
                f"{values[name]:.1%}".replace("100.0%", "over 99.9%"),
                f"{size:,.0f}" if size else "none",
                "{:.1%} ({:.1%} to {:.1%})".format(*shares) if key in values else "",
            ]
        )
    return rows if "replicates" in values else [row[:-1] for row in rows]


def _designs(designs: pd.DataFrame) -> str:
    shown = designs
    if len(designs) > _MOST_DESIGNS:
        shown = designs[designs["efficient"] | designs["best_follow_up"]]
    rows = [["Screens", "Interval", "Follow-up", "People", "Tests", "Years", "Efficient", "Best"]]
    rows += [
        [
            str(design.screens),
            "" if pd.isna(design.interval) else f"{design.interval:.3g}",
            f"{design.follow_up:.4g}",
            f"{design.people:,}" if design.benefit else "no benefit",
            f"{design.tests:,}" if design.benefit else "",
            f"{design.years:.4g}",
            "yes" * design.efficient,
            "yes" * design.best_follow_up,
        ]
        for design in shown.itertuples()
    ]
    key = "Best marks the follow-up at which a schedule needs the fewest people."
    if hidden := len(designs) - len(shown):
        key += f"\n{hidden:,} designs that are neither are left out; --format csv gives them all."
    return f"{columns(rows, left=0)}\n{key}"
