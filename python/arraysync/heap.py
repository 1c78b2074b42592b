"""Keeps the C library from handing a batch's temporary arrays back to the system.

That changes the allocator of the whole process. So only a command, or a block whose flowgraph
starts, may ask for it: never a class.
"""

import ctypes
from functools import cache

#: Freeing a larger block teaches glibc nothing.
_LARGEST_BLOCK = 30 << 20


@cache
def _c_library() -> ctypes.CDLL:
    library = ctypes.CDLL(None)
    library.malloc.restype = ctypes.c_void_p
    library.free.restype = None
    return library


def keep_freed_memory(size: int = 2 * _LARGEST_BLOCK) -> None:
    """Let the heap hold on to about `size` bytes that are free, so that the next batch finds them.

    glibc trims the heap beyond twice the largest block that was ever freed, and every batch then
    faults its arrays in again. This block is never touched, and costs nothing elsewhere.
    """
    library = _c_library()  # An array would count as memory in use to whoever traces it.
    library.free(ctypes.c_void_p(library.malloc(ctypes.c_size_t(min(size // 2, _LARGEST_BLOCK)))))
