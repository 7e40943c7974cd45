"""Screening tests, and the ways in which their sensitivity can vary."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainValidator

from sojourn.scenarios import limits
from sojourn.scenarios.errors import suggest
from sojourn.scenarios.model.disease import STAGES
from sojourn.scenarios.parts import (
    Floats,
    Named,
    Number,
    Part,
    Positive,
    Probability,
    Years,
    either,
    is_table,
    sized,
)


class SensitivityModel(Part):
    """The probability that one screen finds a preclinical cancer."""

    by_generation: ClassVar[bool] = False
    by_progress: ClassVar[bool] = False

    @abstractmethod
    def at(self, age: float, screen: int, generation: ArrayLike, progress: ArrayLike) -> Floats:
        """The sensitivity at an age, for arrays of `generation` and `progress`.

        `screen` counts this test's scheduled screens from 0. `generation` is the number of them
        that came before onset. `progress` is the share of the whole sojourn that has passed, and
        0 for a cancer that would never present.
        """


def _logistic(x: ArrayLike) -> Floats:
    return np.asarray(np.exp(-np.logaddexp(0, -np.asarray(x))))


class Constant(SensitivityModel):
    """What a plain number means."""

    value: Probability

    def at(self, age: float, screen: int, generation: ArrayLike, progress: ArrayLike) -> Floats:
        return np.array(self.value)


class SojournLogistic(SensitivityModel):
    """`1 / (1 + exp(-b0 - b1 * progress))`: Wu's V2."""

    by_progress = True
    model: Literal["sojourn_logistic"] = "sojourn_logistic"
    b0: Number
    b1: Number

    def at(self, age: float, screen: int, generation: ArrayLike, progress: ArrayLike) -> Floats:
        return _logistic(self.b0 + self.b1 * np.asarray(progress))


class SojournExponential(SensitivityModel):
    """`b0 + (b1 - b0) * (2 ** progress - 1)`: Wu's V1."""

    by_progress = True
    model: Literal["sojourn_exponential"] = "sojourn_exponential"
    b0: Probability
    b1: Probability

    def at(self, age: float, screen: int, generation: ArrayLike, progress: ArrayLike) -> Floats:
        return np.asarray(self.b0 + (self.b1 - self.b0) * (np.exp2(progress) - 1))


class AgeLogistic(SensitivityModel):
    """`1 / (1 + exp(-b0 - b1 * (age - centre)))`."""

    model: Literal["age_logistic"] = "age_logistic"
    b0: Number
    b1: Number
    centre: Years

    def at(self, age: float, screen: int, generation: ArrayLike, progress: ArrayLike) -> Floats:
        return _logistic(self.b0 + self.b1 * (age - self.centre))


class GenerationLinear(SensitivityModel):
    """`first / ratio ** generation + (screen - generation) * tau`, within 0 and 1: Oancea's 28."""

    by_generation = True
    model: Literal["generation_linear"] = "generation_linear"
    first: Probability
    tau: Number
    ratio: Positive = 2.0

    def at(self, age: float, screen: int, generation: ArrayLike, progress: ArrayLike) -> Floats:
        since = screen - np.asarray(generation)
        return np.asarray(
            np.clip(self.first * _decay(self.ratio, generation) + since * self.tau, 0, 1)
        )


class GenerationGeometric(SensitivityModel):
    """`(1 - tau ** (screen + 1)) / ratio ** generation`, at most 1: Oancea's 29."""

    by_generation = True
    model: Literal["generation_geometric"] = "generation_geometric"
    tau: Probability
    ratio: Positive = 1.5

    def at(self, age: float, screen: int, generation: ArrayLike, progress: ArrayLike) -> Floats:
        return np.minimum((1 - self.tau ** (screen + 1)) * _decay(self.ratio, generation), 1)


def _decay(ratio: float, generation: ArrayLike) -> Floats:
    return np.asarray(np.exp(np.minimum(-np.log(ratio) * np.asarray(generation), 700)))


class GenerationTable(SensitivityModel):
    """`values[generation][screen]`. The last row, and a row's last value, hold from then on."""

    by_generation = True
    model: Literal["generation_table"] = "generation_table"
    values: Annotated[
        tuple[Annotated[tuple[Probability, ...], sized(1, limits.SCREENS)], ...],
        sized(1, limits.SCREENS),
    ]

    def at(self, age: float, screen: int, generation: ArrayLike, progress: ArrayLike) -> Floats:
        column = np.array([row[min(screen, len(row) - 1)] for row in self.values])
        return np.asarray(column[np.minimum(generation, len(column) - 1)])


MODELS: dict[str, type[SensitivityModel]] = {
    model.model_fields["model"].default: model
    for model in (
        SojournLogistic,
        SojournExponential,
        AgeLogistic,
        GenerationLinear,
        GenerationGeometric,
        GenerationTable,
    )
}


def _as_model(given: Any) -> SensitivityModel:
    if isinstance(given, SensitivityModel):
        return given
    name = given.get("model") if isinstance(given, Mapping) else None
    if not isinstance(name, str) or name not in MODELS:
        raise ValueError(f"unknown model {name!r:.60}; {suggest(name, MODELS)}")
    return MODELS[name].model_validate(given)


def _form(given: Any) -> str:
    if not is_table(given):
        return "number"
    if isinstance(given, SensitivityModel) or (isinstance(given, Mapping) and "model" in given):
        return "model"
    return "stages"


def _form_or_diseases(given: Any) -> str:
    form = _form(given)
    by_disease = form == "stages" and isinstance(given, Mapping) and not set(given) & set(STAGES)
    return "diseases" if by_disease else form


if TYPE_CHECKING:
    _InStage = float | SensitivityModel
else:
    _Model = Annotated[SensitivityModel, PlainValidator(_as_model)]
    _InStage = either(
        lambda given: "model" if is_table(given) else "number", number=Probability, model=_Model
    )


class ByStage(Part):
    """A sensitivity for each preclinical stage."""

    early: _InStage
    late: _InStage


if TYPE_CHECKING:
    _OfDisease = float | SensitivityModel | ByStage
    _Sensitivity = _OfDisease | Mapping[str, _OfDisease]
else:
    _FORMS = {"number": Probability, "model": _Model, "stages": ByStage}
    _Sensitivity = either(_form_or_diseases, **_FORMS, diseases=Named[either(_form, **_FORMS)])


class Test(Part):
    """A screening test.

    `sensitivity` is a number, a model, one of these by stage, or a table of all that by disease.
    `specificity` applies to people with no preclinical disease.
    """

    __test__ = False  # users' own test suites would otherwise collect this class

    sensitivity: _Sensitivity
    specificity: Probability = 1.0

    def models(self, disease: str) -> tuple[SensitivityModel, SensitivityModel]:
        """The sensitivity for a disease, in the early stage and in the late."""
        given = self.sensitivity
        own = given[disease] if isinstance(given, Mapping) else given
        early, late = (
            model if isinstance(model, SensitivityModel) else Constant.model_construct(value=model)
            for model in ((own.early, own.late) if isinstance(own, ByStage) else (own, own))
        )
        return early, late
