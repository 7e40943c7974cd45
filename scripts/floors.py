"""Print the oldest version of each library that Sojourn or its tests allow, as pip constraints."""

import re
import tomllib
from pathlib import Path

text = (Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8")
project = tomllib.loads(text)["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["dask"], *extras["explore"], *extras["dev"]):
    if ">=" in requirement:
        print(re.sub(r"(\[.*\])?>=", "==", requirement))
