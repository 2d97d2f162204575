"""The decorator for the small functions of which the kernels are built."""

from typing import Any

from numba.extending import register_jitable

# A tree's update takes well under a microsecond, so a call that passes a dozen arrays and counts
# references to each would cost more than the work. These functions are merged into their caller
# and run without Numba's memory management: they cannot allocate.
inlined: Any = register_jitable(forceinline=True, _nrt=False, error_model="numpy")
