"""Cramér-Rao bounds and error analyses, one module a paper."""

from ..._exports import lazy_exports

_PAPERS = ("hst", "uplink", "interleaved", "cfo_doa", "mmwave")
__all__, __dir__, __getattr__ = lazy_exports(__name__, dict.fromkeys(_PAPERS, ""))
