import pytest


@pytest.fixture
def uncompiled():
    """Evaluate PyMC's graphs with NumPy: for a short chain, quicker than compiling them."""
    import pytensor
    from pytensor.compile.mode import Mode

    with pytensor.config.change_flags(mode=Mode(linker="py", optimizer="None")):
        yield
