import pytest


@pytest.fixture
def brief_analysis(monkeypatch):
    """Few samples, and no search for discontinuities, which the report's own tests cover."""
    monkeypatch.setattr("bayesego.analysis.sampling._FEWEST_POINTS", 1024)
    monkeypatch.setattr("bayesego.analysis.sampling._MOST_POINTS", 1024)
    monkeypatch.setattr("bayesego.analysis.survey.find_fronts", lambda *_: [])
