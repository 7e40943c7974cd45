"""Writing tables and files."""

import json

import pandas as pd


def csv_text(table: pd.DataFrame) -> str:
    """A table as CSV at full precision."""
    return str(table.to_csv(index=False, lineterminator="\n"))


def json_text(table: pd.DataFrame) -> str:
    """A table as a JSON list of rows at full precision, with null for an empty cell."""
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    return json.dumps(rows, allow_nan=False) + "\n"
