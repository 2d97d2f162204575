import pytest

import bayesego as be
from bayesego.surrogates.registry import DEFAULT, resolve


def test_every_way_to_name_a_surrogate(tmp_path):
    kriging = be.Kriging(trend="linear")
    (tmp_path / "k.toml").write_text('kind = "kriging"\ntrend = "linear"')
    for form in (kriging, kriging.to_record(), tmp_path / "k.toml", str(tmp_path / "k.toml")):
        assert resolve(form) == kriging
    assert resolve("Treed-GP") == be.TreedGP()
    assert resolve(None) == resolve(DEFAULT)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("krigin", "Did you mean 'kriging'"),
        ("pymc", "path of a .py"),
        (3, "Unknown surrogate"),
        (be.Kriging, r"Kriging\(\)"),
        ("absent.toml", "absent.toml"),
        ({"kind": "bart", "transform": "sqrt"}, "Unknown transform"),
        ({"kind": "transformed", "surrogate": "model.py"}, "wraps a surrogate. Give one"),
        ({"kind": "forest"}, "Unknown kind"),
        ({"kind": "kriging", "nuget": 1}, "Did you mean 'nugget'"),
        ({"kind": "kriging", "noise": "false"}, "noise"),
    ],
)
def test_wrong_names_are_explained(given, message):
    with pytest.raises(be.InputError, match=message):
        resolve(given)
