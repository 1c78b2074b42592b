"""Print the project's pip requirements, with those of the extras named as arguments."""

import sys
from pathlib import Path

import numpy

if sys.version_info >= (3, 11):
    import tomllib
else:
    from pip._vendor import tomli as tomllib

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [name for extra in sys.argv[1:] for name in project["optional-dependencies"][extra]]
# GNU Radio was compiled against this NumPy, so pip must never replace it.
print(f"numpy=={numpy.__version__}", *project["dependencies"], *extras, sep="\n")
