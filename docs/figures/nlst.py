"""Draw the README's figure: `python docs/figures/nlst.py`."""

from pathlib import Path

from matplotlib.figure import Figure

import sojourn

result = sojourn.run("nlst", curves=True)
figure = Figure(figsize=(10, 4), layout="constrained")
left, right = figure.subplots(1, 2)
sojourn.plots.cumulative(result, left)
sojourn.plots.cases_by_round(result, right, arm="ct")
left.set_title("Late-stage cancers by arm\n", loc="left", fontweight="bold")
right.set_title("Cancers by round in the CT arm\n", loc="left", fontweight="bold")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110, metadata={"Software": None})
