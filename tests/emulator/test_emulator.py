import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesego as be
from bayesego.emulator import Emulator, ExtrapolationWarning, emulate
from tests.campaign.fakes import FixedGP
from tests.cli.running import bayesego

FITS = Path(__file__).parents[1] / "fixtures" / "v1" / "fits"
RELEASED = json.loads((FITS / "expected.json").read_text())
BOUNDS = {"P": be.Real(1, 30, log=True)}
NEW = pd.DataFrame({"P": [2.0, 10.0, 25.0], "n": [2, 5, 8], "alloy": ["zinc", "brass", "steel"]})


def life(points):
    return (np.log(points.P) + 0.1 * points.n + (points.alloy == "zinc")).to_numpy()


@pytest.fixture(scope="module")
def emulator():
    return emulate(FITS / "runs.csv", "life", "kriging", bounds=BOUNDS, maximize=True)


@pytest.fixture(scope="module")
def campaign():
    inputs = BOUNDS | {"n": be.Integer(1, 9), "alloy": be.Choice(["brass", "steel", "zinc"])}
    campaign = be.Campaign(inputs, surrogate="kriging", response="life", maximize=True, rng=0)
    runs = pd.read_csv(FITS / "runs.csv")
    campaign.extend(runs, runs.life)
    return campaign


FORMS = {
    "frame": lambda: NEW,
    "reordered, with extras": lambda: NEW.assign(note="x", life=0.0).iloc[:, ::-1],
    "dict": lambda: NEW.to_dict("list"),
    "dict of dicts": lambda: NEW.to_dict(),
    "list of dicts": lambda: NEW.iloc[:, ::-1].to_dict("records"),
    "list of series": lambda: [row for _, row in NEW.iloc[:, ::-1].iterrows()],
    "record array": lambda: NEW.iloc[:, ::-1].to_records(index=False),
    "categorical": lambda: NEW.astype({"alloy": "category", "n": "Int64"}),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "new",
    [
        *(form() for form in FORMS.values()),
        FITS / "new.csv",
        NEW.to_numpy(),
        NEW.to_numpy().tolist(),
        NEW.astype(str).rename(columns={"alloy": "Alloy "}).replace("zinc", " Zinc"),
    ],
    ids=[*FORMS, "file", "array", "lists", "as typed"],
)
def test_points_in_every_form_give_the_truth(emulator, new):
    assert_allclose(emulator.mean(new), life(NEW), atol=1e-3)


@pytest.fixture(scope="module")
def posteriors(emulator, campaign, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fits")
    found = {
        "emulator": emulator.posterior,
        "campaign": campaign.emulator().posterior,
    }
    for name, posterior in list(found.items()):
        posterior.save(folder / "fit.npz")
        found[f"saved {name}"] = be.load(folder / "fit.npz")
    found["pickled"] = pickle.loads(pickle.dumps(found["campaign"]))
    return found | {"released command": be.load(FITS / "command_kriging.npz")}


@pytest.mark.parametrize("form", FORMS)
def test_a_posterior_that_knows_its_inputs_reads_named_columns_in_their_units(posteriors, form):
    for name, posterior in posteriors.items():
        assert_allclose(posterior.mean(FORMS[form]()), life(NEW), atol=1e-3, err_msg=name)
        gain = be.expected_improvement(posterior, FORMS[form](), best=9.0)
        assert_allclose(gain, 9 - life(NEW), atol=1e-3, err_msg=name)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (NEW.drop(columns="n"), "no column for 'n'"),
        (NEW.set_axis(["a", "b", "c"], axis=1), "no column for 'P'"),
        (pd.concat([NEW, 2 * NEW.P], axis=1), "2 columns named 'P'"),
        (NEW.assign(alloy="gold"), "gold"),
        (NEW.assign(P=-1.0), "log scale"),
        (NEW.assign(n=[1, np.nan, 2]), "'n'"),
        ([{"P": 2, "n": 2, "alloy": "zinc"}, {"P": 2, "alloy": "zinc"}], "'n'"),
        ({"P": [2, 3], "n": [1, 2, 3], "alloy": "zinc"}, "differ in length"),
        ({"P": np.ma.array([2.0, 3.0], mask=[0, 1]), "n": 2, "alloy": "zinc"}, "'P'"),
        (np.ones((2, 4)), "shape"),
        (NEW.assign(n=pd.Timestamp("2020-01-01")), "not plain numbers"),
        ({"P": NEW.P, "n": NEW.n[::-1], "alloy": "zinc"}, "different orders"),
        (NEW.P, "no column for 'n'"),
    ],
)
def test_wrong_points_are_refused_everywhere(emulator, posteriors, new, message):
    for model in (emulator, *posteriors.values()):
        with pytest.raises(be.InputError, match=message):
            model.mean(new)


def test_a_posterior_that_knows_its_inputs_reads_arrays_in_their_units(posteriors, campaign):
    for name, posterior in posteriors.items():
        assert_allclose(posterior.mean(NEW.to_numpy()), life(NEW), atol=1e-3, err_msg=name)
        with pytest.raises(be.InputError, match="a column for each of P, n, alloy"):
            posterior.mean(campaign.space.encode(NEW))


def test_arviz_gets_the_users_names_and_units(campaign):
    found = campaign.emulator().to_arviz()["constant_data"]["X"]
    assert found["input"].values.tolist() == ["P", "n", "alloy=brass", "alloy=steel", "alloy=zinc"]
    assert_allclose(found.sel(input="P"), campaign.to_frame().P)
    X = be.designs.random_lhd(20, 2, rng=0)
    y = np.sin(5 * X[:, 0]) + np.cos(6 * X[:, 1])
    plain = emulate(X, y, "kriging").to_arviz()["posterior"]
    scaled = be.emulate(X * [1000, 1], 7 * y, "kriging").to_arviz()["posterior"]
    assert_allclose((scaled["lengthscale"] / plain["lengthscale"])[0, 0], [1000, 1], rtol=0.01)
    assert_allclose(scaled["sigma"] / plain["sigma"], 7, rtol=0.01)


def test_one_point_and_a_sweep(emulator):
    for point in (NEW.iloc[1], NEW.iloc[1].to_dict(), [10.0, 5, "brass"]):
        assert_allclose(emulator.mean(point), life(NEW)[[1]], atol=1e-3)
    sweep = emulator.mean({"P": 10, "n": [2, 2.5], "alloy": "brass"})
    assert_allclose(sweep, np.log(10) + np.array([0.2, 0.25]), atol=1e-3)
    assert emulator.predict(NEW[:0]).shape == (0, 7)


def test_the_table_holds_the_inputs_and_what_the_other_methods_give():
    emulator = emulate(FITS / "runs.csv", "life", FixedGP(noise=True), bounds=BOUNDS)
    new = NEW.set_axis(["u", "u", "w"])
    table = emulator.predict(new.iloc[:, ::-1], 0.5, noise=True)
    assert list(table) == ["P", "n", "alloy", "mean", "sd", "low", "high"]
    pd.testing.assert_frame_equal(table[list(new)], new)
    parts = (
        emulator.mean(new),
        emulator.sd(new, noise=True),
        *emulator.interval(new, 0.5, noise=True),
    )
    assert_allclose(table.iloc[:, 3:].T, parts)
    paths = emulator.draws(NEW.iloc[[0, 0, 1]], 400, rng=0)
    assert_allclose(paths[:, 0], paths[:, 1], atol=1e-3)
    assert paths[:, 2].std() == pytest.approx(emulator.sd(NEW)[1], rel=4 / np.sqrt(800))


def test_truth_values_mean_what_they_did_in_the_runs():
    runs = pd.DataFrame({"a": np.linspace(0, 1, 8), "on": [True, False] * 4})
    emulator = emulate(runs, runs.a + runs.on, "kriging")
    for model in (emulator, emulator.posterior):
        assert_allclose(model.mean(runs), runs.a + runs.on, atol=1e-3)


def test_an_input_named_like_a_result_is_kept():
    table = emulate({"mean": [0.0, 0.5, 1.5, 2.0], "y": [0, 1, 3, 4]}, "y", "kriging").predict([1])
    assert table["mean"][0] == 1 and table.predicted_mean[0] == pytest.approx(2, abs=0.01)


def test_extrapolation_is_named_by_row_and_input(emulator):
    with pytest.warns(ExtrapolationWarning, match="row 2: P is outside") as caught:
        emulator.sd(NEW.assign(P=[1.0, 30.0, 60.0]))
    assert caught[0].filename == __file__


def test_a_category_or_a_combination_that_was_never_run_is_extrapolation():
    a = np.linspace(0, 1, 30)
    runs = pd.DataFrame({"a": a, "b": a + 0.01 * np.sin(50 * a), "k": ["p", "q"] * 15, "y": a})
    emulator = emulate(
        runs, "y", FixedGP(), inputs=["a", "b", "k"], bounds={"k": be.Choice(["p", "q", "r"])}
    )
    with pytest.warns(ExtrapolationWarning, match="no run has k = r"):
        emulator.mean([0.5, 0.5, "r"])
    with pytest.warns(ExtrapolationWarning, match="row 1: no run combines"):
        emulator.mean([[0.5, 0.5, "p"], [0.1, 0.9, "p"]])


def test_arrays_are_all_inputs_and_missing_responses_are_noted():
    X = np.column_stack([np.arange(12), np.full(12, 7.0), np.sin(np.arange(12))])
    y = np.ma.array(X[:, 0] + X[:, 2], mask=np.arange(12) == 3)
    for emulator in (emulate(X, y, "kriging"), emulate((X, y[:, None]), surrogate="kriging")):
        assert emulator.space.names == ["x1", "x2", "x3"]
        assert emulator.notes == ["Left out 1 failed run(s)."]
        assert_allclose(emulator.mean(X), y.data, atol=1e-2)
    assert emulate(X[:, 0], y, FixedGP(), bounds=(0, 20)).space.inputs["x1"] == be.Real(0, 20)
    runs = pd.DataFrame({"a": X[:, 2], "lift": y.data})
    assert emulate(runs, runs.lift, FixedGP()).space.names == ["a"]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((np.eye(3), [1, 2]), {}, "one value of y per run"),
        ((np.eye(3), np.eye(4)), {}, "one value of y per run"),
        ((NEW, "P"), {"positions": [1, 2]}, "positions are for a curve"),
        ((NEW[["n"]], NEW.P[::-1]), {}, "different orders"),
        ((np.eye(3), [1, 2, 3]), {"bounds": [(0, 1)]}, "each of the 3 inputs"),
        ((NEW, "P"), {"transform": "neglog"}, "every P below 0"),
        ((NEW, "P"), {"transform": "sqrt"}, "Unknown transform"),
        ((np.eye(3),), {}, "inputs alone"),
        ((3.0,), {}, "must be a file"),
    ],
)
def test_wrong_runs_are_explained(arguments, options, message):
    with pytest.raises(be.InputError, match=message):
        emulate(*arguments, surrogate=FixedGP(), **options)


@pytest.mark.parametrize(
    "surrogate",
    [
        "kriging",
        be.GP(effort="quick", n_draws=10, n_burn=50),
        be.TreedGP(effort="quick", n_draws=10, n_burn=50),
        be.Auto(effort="quick", n_draws=10, n_burn=50),
        be.BART(effort="quick", n_trees=30, n_draws=20, n_burn=200),
    ],
    ids=lambda surrogate: type(surrogate).__name__,
)
def test_a_transform_answers_in_the_units_of_y(surrogate, tmp_path):
    x, new = np.linspace(0, 1, 40), np.array([0.1, 0.5, 0.9])
    emulate(x, np.exp(12 * x), surrogate, transform="log").save(tmp_path / "fit.npz")
    emulator = Emulator.load(tmp_path / "fit.npz")
    table = emulator.predict(new)
    for values in (table["mean"], table.low, table.high, *emulator.draws(new, 2)):
        assert_allclose(np.log(values), 12 * new, atol=0.15 * 12)


def test_saving_keeps_everything(emulator, campaign, tmp_path):
    for original in (emulator, campaign.emulator()):
        original.save(tmp_path / "fit.npz")
        loaded = Emulator.load(tmp_path / "fit.npz")
        pd.testing.assert_frame_equal(loaded.runs, original.runs, check_dtype=False)
        assert (loaded.space.inputs, loaded.maximize) == (original.space.inputs, True)
        assert repr(loaded) == repr(original)
        expected = original.mean(NEW)
        assert_allclose(loaded.mean(NEW), expected, rtol=1e-6)
        assert_allclose(be.load(tmp_path / "fit.npz").mean(NEW), expected, rtol=1e-6)
        rows = bayesego("predict", tmp_path / "fit.npz", FITS / "new.csv").rows
        assert_allclose(rows["mean"], expected, rtol=1e-6)


@pytest.mark.parametrize("name", [name for name in RELEASED if name != "pymc"])
def test_it_opens_every_released_fit(name, monkeypatch):
    # The search for jumps reads only the runs and the hints, and has tests of its own.
    monkeypatch.setattr("bayesego.surrogates.fronts.detection.detect_fronts", lambda *given: [])
    monkeypatch.setattr("bayesego.surrogates.fronts.detection._latest", {})
    emulator, then = Emulator.load(FITS / f"{name}.npz"), RELEASED[name]
    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        assert_allclose(emulator.mean(then["points"]), then["mean"], atol=1e-5)
    assert (emulator.outputs, len(emulator.runs)) == (["y"], 48)
    if not name.startswith("auto_"):  # one description of Auto is enough
        assert repr(emulator).startswith("Emulator of y: 48 runs")


@pytest.mark.parametrize("kind", ["auto", "bart", "gp", "kriging"])
def test_it_opens_every_released_fit_of_the_command_line(kind):
    table = Emulator.load(FITS / f"command_{kind}.npz").predict(NEW)
    then = pd.read_csv(FITS / f"command_{kind}.csv")
    pd.testing.assert_frame_equal(table, then, atol=1e-4, check_dtype=False)


def test_a_choice_of_one_value_is_stored_as_the_release_did(tmp_path):
    runs = pd.DataFrame({"a": np.linspace(0, 1, 6), "k": "p"})
    emulator = emulate(runs, 3 * runs.a, FixedGP())
    assert (emulator.data.X[:, 1] == 1).all()
    released = be.GP(effort="quick", n_draws=4, n_burn=4)
    posterior = released.fit(
        runs[["a"]].assign(**{"k=p": 1}), 3 * runs.a, bounds=[(0, 1)] * 2, rng=0
    )
    posterior.metadata = {"space": emulator.space.to_record()}
    posterior.save(tmp_path / "fit.npz")
    assert_allclose(
        Emulator.load(tmp_path / "fit.npz").mean(runs), posterior.mean(posterior.data.X)
    )


def test_a_users_own_metadata_is_not_taken_for_ours(tmp_path):
    posterior = be.Kriging().fit([0, 1, 2, 3], [0, 2, 4, 6])
    posterior.metadata = {"space": {"z": {"low": 5, "high": 6}}, "emulator": "v2"}
    posterior.save(tmp_path / "fit.npz")
    assert Emulator.load(tmp_path / "fit.npz").mean({"x1": 1.5}) == pytest.approx(3, abs=0.01)


def test_a_bare_posterior_takes_its_circumstances_as_keywords(tmp_path):
    posterior = be.Kriging().fit([0, 1, 2, 3], [0, 2, 4, 6], rng=0)
    allowed = [{"x1": 0.5}, {"x1": 1.5}, {"x1": 2.5}]
    given = {"maximize": True, "source": "lab", "notes": ["Read twice."], "candidates": allowed}
    made = Emulator(posterior, limits={"y": (None, 4)}, distributions={"x1": {1: 3, 2: 1}}, **given)
    made.save(tmp_path / "fit.npz")
    for emulator in (made, Emulator(be.load(tmp_path / "fit.npz"))):
        assert {name: getattr(emulator, name) for name in given} == given
        assert_allclose(be.analysis.optimum(emulator, n_paths=4).x1, 1.5)


def test_it_prints_the_users_words_as_text():
    runs = pd.DataFrame({"<b>a</b>\x1b[2J": np.linspace(100, 200, 9), "k": ["<i>", "&", "q"] * 3})
    emulator = emulate(
        runs.assign(**{"<u>": np.sin(range(9))}), "<u>", be.GP(effort="quick", n_draws=4, n_burn=4)
    )
    text, html = repr(emulator), emulator._repr_html_()
    assert "Emulator of <u>: 9 runs" in text and "100 to 200" in text and "\x1b" not in text
    assert "&lt;b&gt;a" in html and not any(tag in html for tag in ("<b>", "<i>", "<u>"))


def test_a_campaigns_fit_is_described_in_the_users_units():
    campaign = be.Campaign(
        {"T": (300, 500)}, surrogate=be.TreedGP(effort="quick", n_draws=20, n_burn=600), rng=0
    )
    T = np.linspace(300, 500, 41)
    campaign.extend(pd.DataFrame({"T": T}), np.sin(T / 50) + 9 * (T > 452))
    place = campaign.emulator().describe().partition("T = ")[2]
    assert float(place.split()[0].rstrip(".")) == pytest.approx(452, abs=6)
