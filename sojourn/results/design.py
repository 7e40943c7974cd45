"""What `design` returns."""

from dataclasses import dataclass

import pandas as pd

from sojourn.results.base import Result
from sojourn.scenarios.errors import InputError, suggest
from sojourn.scenarios.model.scenario import Scenario


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DesignResult(Result):
    """The size, power and assumptions of a trial, as `sojourn.design` returns them.

    The manual's page "Trial design" lists the quantities, and the columns of each table.

    Attributes
    ----------
    table : pandas.DataFrame
        The figures, in the columns `quantity` and `value`.
    answer : str
        The result in one sentence.
    assumptions : tuple of str
        What the figures rest on.
    paragraph : str
        The size and its assumptions, written for a protocol.
    by_size : pandas.DataFrame
        The power at other sizes.
    by_follow_up : pandas.DataFrame
        The risks, the power and the size needed at other follow-ups.
    by_look : pandas.DataFrame or None
        The boundary and the chance of stopping at each analysis, if there are interim looks.
    z_path : pandas.DataFrame or None
        The expected z from the start of the trial to its end, if there are interim looks.
    by_arm : pandas.DataFrame or None
        The risk and the power of each screened arm, if there are several.
    designs : pandas.DataFrame or None
        The schedules and follow-ups that were compared, if any were.
    by_draw : pandas.DataFrame or None
        The risks and the power at each draw of the parameters, if draws were given.

    Examples
    --------
    >>> result = sojourn.design({"trial": {"control_risk": 0.02, "reduction": 0.2}})
    >>> list(result.by_size)
    ['total_size', 'power']
    """

    scenario: Scenario
    answer: str
    assumptions: tuple[str, ...]
    paragraph: str = ""
    by_size: pd.DataFrame
    by_follow_up: pd.DataFrame
    by_look: pd.DataFrame | None = None
    z_path: pd.DataFrame | None = None
    by_arm: pd.DataFrame | None = None
    designs: pd.DataFrame | None = None
    by_draw: pd.DataFrame | None = None

    def value(self, quantity: str) -> float:
        """Give one figure of the table.

        Parameters
        ----------
        quantity : str
            Its name, such as "size_per_arm" or "power".

        Returns
        -------
        float
            The figure.

        Raises
        ------
        InputError
            If this design has no such figure.

        Examples
        --------
        >>> sojourn.design({"trial": {"control_risk": 0.02, "reduction": 0.2}}).value("total_size")
        46430.0
        """
        values = quantities(self)
        if quantity not in values:
            raise InputError(f"this design has no {quantity!r}; {suggest(quantity, values)}")
        return values[quantity]


def quantities(result: DesignResult) -> dict[str, float]:
    """A design's figures by name."""
    return dict(zip(result.table["quantity"], result.table["value"].tolist(), strict=True))
