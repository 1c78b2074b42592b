"""Print where packages belong under a prefix: a folder that Python searches, if there is one."""

import site
import sys
from pathlib import Path

prefix = Path(sys.argv[1])
searched = [Path(folder) for folder in (*site.getsitepackages(), site.getusersitepackages())]
inside = [folder.relative_to(prefix) for folder in searched if folder.parents[2] == prefix]
print(inside[0] if inside else "lib/python{}.{}/site-packages".format(*sys.version_info))
