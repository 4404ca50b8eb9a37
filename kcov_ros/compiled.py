"""The numba options with which hot loops are compiled.

Without reference counts, a call from one loop to another costs next to nothing, and compiling
takes less time. The price is that they cannot allocate: the caller passes every array in.

numba's cache only watches a kernel's own file. After editing a kernel, touch the other files that
call it.
"""

from numba import njit

kernel = njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
