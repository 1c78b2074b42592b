"""Where this installation's parts are. Imports only the standard library."""

import sys
from pathlib import Path

_PACKAGE = Path(__file__).absolute().parent


def packages_folder() -> Path:
    """The folder that must be on Python's path for `gnuradio.arraysync` to be found."""
    return _PACKAGE.parents[1]


def blocks_folder() -> Path | None:
    """The folder of our Companion definitions, in the checkout or under the prefix."""
    prefixes = [*_PACKAGE.parents, Path(sys.argv[0]).resolve().parent.parent, Path(sys.prefix)]
    candidates = [_PACKAGE.resolve().parents[1] / "grc"]
    candidates += [prefix / "share/gnuradio/grc/blocks" for prefix in prefixes]
    return next((folder for folder in candidates if has_blocks(folder)), None)


def has_blocks(folder: Path) -> bool:
    return any(folder.glob("arraysync_*.block.yml"))
