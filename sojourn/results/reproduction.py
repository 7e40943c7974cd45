"""What `reproduce` returns."""

from dataclasses import dataclass

from sojourn.results.base import Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReproductionResult(Result):
    """`table` has a row for each printed figure, and `printed` each figure as the paper has it.

    `papers` gives the citation of each paper in the table.
    """

    printed: tuple[str, ...]
    papers: dict[str, str]
