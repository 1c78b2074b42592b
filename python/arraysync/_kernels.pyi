# The C++ kernels. Their contracts are in include/gnuradio/arraysync, their shapes in bindings/.
from typing import Any

def __getattr__(name: str) -> Any: ...
