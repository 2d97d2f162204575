"""Limit BLAS to one thread when the matrices are small."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

# Below this many rows, waking BLAS's threads costs more than they save.
_THREADED_ROWS = 1000


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def blas_threads_for(n_rows: int) -> AbstractContextManager[Any]:
    """Return a context that limits BLAS to one thread if the fit has few rows."""
    if n_rows >= _THREADED_ROWS:
        return nullcontext()
    return _controller().limit(limits=1, user_api="blas")
