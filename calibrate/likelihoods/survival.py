"""Censored times from diagnosis to death from it, with cure (Flehinger and Kimmel, 4.5)."""

import numpy as np
import pandas as pd

from sojourn.calibrate.likelihoods import cohorts
from sojourn.calibrate.likelihoods.base import ALL, Cell, Records
from sojourn.calibrate.likelihoods.markov import Stages, plain_rate
from sojourn.calibrate.quadrature import tanh_sinh
from sojourn.scenarios.errors import InputError, suggest
from sojourn.scenarios.files.tables.reading import Column, Table, read
from sojourn.scenarios.model.data import DataBlock
from sojourn.scenarios.model.disease import STAGES
from sojourn.scenarios.model.history import History
from sojourn.scenarios.model.scenario import Scenario
from sojourn.scenarios.parts import Floats

DETECTIONS = ("screen_detected", "clinical")
_COLUMNS = (
    Column("years", "amount", synonyms=("survival_years",)),
    Column("died", "flag", synonyms=("death", "dead", "event")),
    Column("stage", "stage", required=False),
    Column("detection", "text", required=False),
    Column("stratum", "text", required=False),
    Column("count", "count", required=False),
)


def words(table: Table, column: str, known: dict[str, str]) -> list[str]:
    """A column of words in our spelling. `known` maps each accepted word to ours."""
    plain = table.frame[column].str.strip().str.lower().str.replace(r"[\s-]+", "_", regex=True)
    for row, word in plain[~plain.isin(known)].items():
        mend = suggest(word, dict.fromkeys(known.values()))
        raise table.error(row, f"unknown {column} {word!r:.60}; {mend}")
    return list(plain.map(known))


class Survival(Records):
    """The survival of a screen-detected case is its lead time and then the stage's `survival`."""

    def read(self, scenario: Scenario, block: DataBlock) -> Table:
        return read(block, _COLUMNS, scenario.folder)

    def prepare(self, scenario: Scenario) -> None:
        self.keep_rows()
        self._years, self.event = self.column("years", 0.0), self.column("died", False).astype(bool)
        for row in self.rows[self.event & (self._years == 0)]:
            raise self.table.error(
                row, "has a death at 0 years; write half the unit in which times were recorded"
            )
        labels = pd.DataFrame(
            {
                "stratum": self.strata(scenario),
                "stage": self.column("stage", "early"),
                "detection": self._detections(),
            }
        )
        self._groups = labels.groupby(list(labels), sort=False).indices
        for stratum, stage, detection in self._groups:
            history = self._history(scenario, stratum)
            if "stage" not in self.table and history.early_to_late.ever:
                raise InputError(f"{self.table.origin}: add a stage column; survival is by stage")
            if detection == "screen_detected" and not _lead(history, stage):
                raise self.error(
                    "the survival of screen-detected cases needs exponential stages and "
                    "no indolent share, as otherwise their lead time depends on the screens they "
                    "had; change the model, or fit the clinical cases alone"
                )
        self.assumptions.append(
            f"{self.table.origin}: deaths from other causes and the end of follow-up censor"
        )

    def _detections(self) -> list[str]:
        if ("detection" in self.table) == (self.block.detection is not None):
            raise InputError(
                f"{self.where}: say how the cases were found, either with a detection column or "
                'with detection = "screen_detected" or "clinical" in the block'
            )
        if self.block.detection:
            return [self.block.detection] * self.rows.size
        known = dict(zip(DETECTIONS, DETECTIONS, strict=True))
        return words(self.table, "detection", known | {"screen": known["screen_detected"]})

    def _history(self, scenario: Scenario, stratum: str) -> History:
        first, *others = (
            c.diseases[self.disease] for c in cohorts.by_stratum(scenario, self.disease, stratum)
        )
        if any(h.survival != first.survival or Stages.of(h) != Stages.of(first) for h in others):
            raise InputError(f"{self.where}: the strata differ; give each case's stratum")
        return first

    def _curves(self, scenario: Scenario) -> tuple[Floats, Floats]:
        """For each row, the density of death and the probability of no death yet."""
        density, alive = np.empty(self.rows.size), np.empty(self.rows.size)
        for (stratum, stage, detection), own in self._groups.items():
            history = self._history(scenario, stratum)
            years, back = np.unique(self._years[own], return_inverse=True)
            time = history.survival[STAGES.index(stage)]
            curves = time.pdf(years), time.sf(years)
            if detection == "screen_detected":
                curves = _after_lead(history, stage, years, self.level)
            density[own], alive[own] = curves[0][back], curves[1][back]
        return density, alive

    def expected(self, scenario: Scenario) -> Floats:
        return np.where(self.event, *self._curves(scenario))

    def finer_level(self, scenario: Scenario) -> int | None:
        return self.level + 1 if self.level < 3 else None

    def comparison(self, scenario: Scenario) -> pd.DataFrame:
        hazard = -np.log(np.maximum(self._curves(scenario)[1], 1e-300))
        rows = []
        for (stratum, stage, detection), own in self._groups.items():
            people = self.observed[own]
            counts = people @ self.event[own], people.sum()
            stage = stage if "stage" in self.table else ALL
            cell = Cell(self.rows[own[0]], f"{detection}_deaths", stage, *counts, stratum=stratum)
            rows.append({**vars(cell), "expected": people @ hazard[own]})
        return pd.DataFrame(rows)


def _lead(history: History, stage: str) -> Stages | None:
    """The rates that end a lead time, where it does not depend on the past."""
    if stage == "early":
        return None if history.indolent else Stages.of(history)
    rate = plain_rate(history.late_to_clinical)
    return None if rate is None else Stages(0.0, 0.0, rate)


def _after_lead(history: History, stage: str, years: Floats, level: int) -> tuple[Floats, Floats]:
    """Lead time and survival convolved, over the quantiles of survival so as to allow an atom."""
    lead, time = _lead(history, stage), history.survival[STAGES.index(stage)]
    if lead is None:
        return np.full(years.size, np.nan), np.full(years.size, np.nan)
    nodes, weights = tanh_sinh(0.25 / 2**level)
    kinks = [] if time.atom is not None else time.kinks[1:]
    edges = time.cdf(np.minimum(years[:, None], [*kinks, np.inf]))
    widths = np.diff(edges, prepend=0.0)[:, :, None]
    quantiles = edges[:, :, None] - widths * nodes
    left = np.maximum(years[:, None, None] - time.ppf(quantiles), 0)
    state = lead.moved((float(stage == "early"), float(stage == "late"), 0.0), left)
    presenting = lead.early_clinical * state[0] + lead.late_clinical * state[1]
    density = (widths * presenting @ weights).sum(axis=1)
    return density, time.sf(years) + (widths * (state[0] + state[1]) @ weights).sum(axis=1)
