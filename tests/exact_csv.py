import io

import pandas as pd


def read_exactly(text):
    """A CSV text with every digit kept. Before pandas 3, `read_csv` can drop the last one."""
    table = pd.read_csv(io.StringIO(text), engine="python")
    texts = pd.read_csv(io.StringIO(text), engine="python", dtype=str)
    return table.assign(**{name: texts[name].map(float) for name in table.select_dtypes(float)})
