"""Print the oldest version of each library that Sojourn allows, as constraints for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["dask"], *extras["explore"]):
    print(re.sub(r"(\[.*\])?>=", "==", requirement))
