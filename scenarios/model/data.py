"""The `[[data]]` blocks of a scenario: which observations it is fitted to."""

from typing import Annotated, Self

from pydantic import StrictBool, model_validator

from sojourn.scenarios.files.tables.options import TableFile
from sojourn.scenarios.parts import Duration, one_of

KINDS = {
    "rounds": {"arm", "likelihood", "conditioned", "last_interval"},
    "periods": {"arm", "conditioned", "midpoint"},
    "incidence": {"midpoint"},
    "survival": {"detection"},
    "people": {"arm"},
}


class DataBlock(TableFile):
    """One file of observations, and the likelihood that it adds."""

    kind: Annotated[str, one_of(*KINDS)]
    disease: str | None = None
    stratum: str | None = None
    arm: str | None = None
    likelihood: Annotated[str, one_of("per_round", "cohort")] = "per_round"
    conditioned: StrictBool = True
    last_interval: Duration | None = None
    midpoint: StrictBool = False
    detection: Annotated[str, one_of("screen_detected", "clinical")] | None = None

    @model_validator(mode="after")
    def _keys_of_its_kind(self) -> Self:
        for key in sorted(self.model_fields_set - KINDS[self.kind]):
            if kinds := [kind for kind, keys in KINDS.items() if key in keys]:
                raise ValueError(
                    f"{key} is for data of kind {' or '.join(kinds)}, not {self.kind}; remove it"
                )
        return self
