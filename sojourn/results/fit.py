"""What `fit` returns."""

from dataclasses import dataclass
from os import PathLike

import pandas as pd

from sojourn.results.base import Result
from sojourn.results.fitted_file import write_fitted


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FitResult(Result):
    """The estimates of a fit, their intervals, and the fitted scenario.

    A table that was not asked for is `None`. An empty cell means that there is no such figure, or
    no finite limit.

    Attributes
    ----------
    table : pandas.DataFrame
        `parameter, estimate, se, lower, upper`; the last rows are the log-likelihood and deviance.
    scenario : Scenario
        The scenario with the estimates in place of the marks.
    derived : pandas.DataFrame
        Each derived quantity, such as the mean sojourn time, with the `method` of its interval.
    intervals : pandas.DataFrame
        The Wald, profile and bootstrap intervals side by side.
    fitted : pandas.DataFrame
        Each count, `observed` and `expected`, with its deviance `residual`.
    statistics : pandas.DataFrame
        AIC, BIC, the test of fit, and how many starts reached the best fit.
    level : float
        The confidence level.
    converged, identifiable : bool
        Whether the search ended at a maximum, and whether the data tell the parameters apart.
    assumptions : tuple of str
        What the likelihoods take for granted.
    profiles, region, correlation : pandas.DataFrame or None
        Points on each profile, the edge of the joint region, and the estimates' correlations.
    tests, phases : pandas.DataFrame or None
        Each hypothesis with its p-value, and each number of phases with its BIC.
    posterior, draws : pandas.DataFrame or None
        The posterior's summary, and its draws (or else the bootstrap's) by dotted path.
    maxima : pandas.DataFrame or None
        `maximum, parameter, estimate`, if there are several maxima within the confidence level.
    text : str or None
        The fitted scenario as the text of a file.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore"):
    ...     result = sojourn.fit("msk-fit", starts=1, intervals="none", jobs=1)
    >>> result.converged
    True
    """

    derived: pd.DataFrame
    intervals: pd.DataFrame
    fitted: pd.DataFrame
    statistics: pd.DataFrame
    level: float
    converged: bool
    identifiable: bool
    assumptions: tuple[str, ...]
    profiles: pd.DataFrame | None = None
    region: pd.DataFrame | None = None
    correlation: pd.DataFrame | None = None
    tests: pd.DataFrame | None = None
    phases: pd.DataFrame | None = None
    posterior: pd.DataFrame | None = None
    draws: pd.DataFrame | None = None
    text: str | None = None
    maxima: pd.DataFrame | None = None

    def write_scenario(self, path: str | PathLike[str]) -> None:
        """Write the scenario's file with the estimates in it, and its comments kept.

        Parameters
        ----------
        path : str or path
            The new file. The relative paths in it are rewritten to lead to the same files.

        Raises
        ------
        InputError
            If the path is one of the fit's inputs or cannot be written, or if the scenario holds
            Python objects.
        """
        write_fitted(self.text, self.scenario, path)
