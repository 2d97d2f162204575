import pytest


@pytest.fixture
def uncompiled():
    """Evaluate PyMC's graphs with NumPy: for a short chain, quicker than compiling them."""
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield
