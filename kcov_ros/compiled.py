"""How hot loops are compiled."""

from numba import njit

# Without reference counts, a call from one kernel to another costs next to nothing, and compiling
# takes less time. The price is that a kernel cannot allocate: its caller passes every array in.
kernel = njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
