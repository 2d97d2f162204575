"""The same runs, settings and seed give the same model, whichever way they come in."""

import dataclasses
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesego as be
from bayesego.analysis.validation import Folds, fit_again
from bayesego.emulator.dataset import Dataset, Outputs
from bayesego.emulator.fitting import refit
from bayesego.space import Space
from bayesego.space.outputs import replicates_differ
from bayesego.surrogates.compose.transformed import with_transform
from tests.cli.running import bayesego

pytestmark = pytest.mark.filterwarnings("ignore::bayesego.ExtrapolationWarning")

SEED, N = 3, 14
CLASSES = {"auto": "Auto", "gp": "GP", "kriging": "Kriging"}
SHORT = 'effort = "quick"\nn_draws = 8\nn_burn = 10\nthin = 1\n'
INPUTS = {"a": be.Real(100, 200), "b": be.Real(1, 10, log=True)}
MIXED = INPUTS | {"n": be.Integer(1, 4), "kind": be.Choice(["p", "q", "r"])}
AS_TYPED = {"a": "100:200", "b": "1:10:log", "n": "1:4:int", "kind": "p,q,r"}
NEW = pd.DataFrame({"a": [150.0, 120.5], "b": [3.0, 6.5], "n": [2, 3], "kind": ["q", "p"]})


def runs_of(inputs=INPUTS, n=N):
    space = Space(inputs)
    runs = pd.DataFrame(space.decode(space.sample(n, 0)))
    return runs.assign(y=runs.a * runs.b + (40 * runs.n * (runs.kind == "q") if "n" in runs else 0))


@dataclasses.dataclass
class Case:
    runs: pd.DataFrame
    inputs: dict = dataclasses.field(default_factory=lambda: INPUTS)
    noise: bool = False
    transform: str | None = None

    def __post_init__(self):
        self.X, self.new = self.runs[list(self.inputs)], NEW[list(self.inputs)]
        self.error = self.runs.get("se(y)")
        self.gradients = (
            self.runs.filter(like="d(y)").to_numpy() if "d(y)/d(a)" in self.runs else None
        )
        self.options = {"bounds": self.inputs, "noise": self.noise, "transform": self.transform}

    def flags(self, name):
        bounds = [f"--bounds={key}={AS_TYPED[key]}" for key in self.inputs]
        more = ["--noise"] * self.noise + [f"--transform={self.transform}"] * bool(self.transform)
        return ["--response=y", f"--surrogate={name}", f"--seed={SEED}", *bounds, *more]


def _cases():
    runs, jitter = runs_of(), np.random.default_rng(0).normal(size=N)
    return {
        "plain": Case(runs),
        "mixed": Case(runs_of(MIXED), MIXED),
        "noise": Case(runs.assign(y=runs.y + 20 * jitter), noise=True),
        "replicates": Case(pd.concat([runs, runs[:3].assign(y=runs.y + 9)], ignore_index=True)),
        "errors": Case(runs.assign(**{"se(y)": np.where(runs.index == 2, np.nan, 5 + jitter**2)})),
        "gradients": Case(runs.assign(**{"d(y)/d(a)": runs.b, "d(y)/d(b)": runs.a})[:7]),
        "transform": Case(runs, transform="log"),
        "failures": Case(runs.assign(y=runs.y.mask(runs.index == 4).mask(runs.index == 7, 1e30))),
    }


CASES = _cases()


def as_object(name):
    return getattr(be, CLASSES[name])() if name in CLASSES else be.load_model(name)


def summary(emulator, new):
    return emulator.predict(new, noise=True)[["mean", "sd"]].to_numpy()


def by_table(case, name, tmp_path):
    return be.emulate(case.runs, "y", name, rng=SEED, **case.options)


def by_arrays(case, name, tmp_path):
    error = None if case.error is None else case.error.fillna(np.sqrt((case.error**2).mean()))
    known = {"error": error, "gradients": case.gradients}
    surrogate = as_object(name)
    return be.emulate(case.X, case.runs.y.to_numpy(), surrogate, rng=SEED, **case.options, **known)


def by_campaign(case, name, tmp_path):
    surrogate = with_transform(as_object(name), case.transform)
    campaign = be.Campaign(case.inputs, surrogate=surrogate, noise=case.noise, rng=SEED)
    campaign.extend(case.X, case.runs.drop(columns=list(case.inputs)))
    return campaign.emulator()


def by_fit_command(case, name, tmp_path):
    case.runs.to_csv(tmp_path / "runs.csv", index=False)
    done = bayesego("fit", tmp_path / "runs.csv", "-o", tmp_path / "fit.npz", *case.flags(name))
    assert done.status == 0, done.err
    case.new.to_csv(tmp_path / "new.csv", index=False)
    printed = bayesego("predict", tmp_path / "fit.npz", tmp_path / "new.csv").rows
    emulator = be.Emulator.load(tmp_path / "fit.npz")
    assert_allclose(printed["mean"], emulator.mean(case.new), rtol=1e-5)
    return emulator


def by_analyze_command(case, name, tmp_path):
    fitted = []

    def stop(emulator, *_, **__):
        fitted.append(emulator)
        raise be.InputError("The fit is all that is needed.")

    case.runs.to_csv(tmp_path / "runs.csv", index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bayesego.report.analysis.analyze", stop)
        bayesego("analyze", tmp_path / "runs.csv", *case.flags(name))
    return fitted[0]


def by_regressor(case, name, tmp_path):
    from bayesego.integrations.sklearn import Regressor

    options = {"noise": case.noise, "target_transform": case.transform, "bounds": case.inputs}
    known = case.runs.y.notna()
    return (
        Regressor(name, random_state=SEED, **options)
        .fit(case.X[known], case.runs.y[known])
        .emulator_
    )


@pytest.mark.filterwarnings("ignore:Took")
@pytest.mark.parametrize(
    ("name", "feature"),
    [
        pytest.param("auto", "plain", marks=pytest.mark.slow),
        ("auto.toml", "transform"),
        ("bart.toml", "mixed"),
        ("bart.toml", "errors"),
        ("gp", "replicates"),
        ("treed_gp.toml", "noise"),
        *(("kriging", feature) for feature in CASES),
    ],
)
def test_every_way_in_gives_the_same_predictions(name, feature, tmp_path):
    if name not in CLASSES:
        name = tmp_path / name
        name.write_text(f'kind = "{name.stem}"\n{SHORT}')
    case, ways = CASES[feature], [by_arrays, by_campaign, by_fit_command, by_analyze_command]
    ways += [by_regressor] * (case.error is None and case.gradients is None)
    first = by_table(case, name, tmp_path)
    assert first.posterior.surrogate.noise == (feature in ("noise", "replicates", "errors"))
    assert len(first.y) == len(case.runs) - 2 * (feature == "failures")
    assert (first.data.slopes is not None) == (feature == "gradients")
    if name == "kriging" and feature != "mixed":
        assert_allclose(first.mean(case.new), [450, 783.25], rtol=0.08)
    for way in ways:
        found = summary(way(case, name, tmp_path), case.new)
        assert_allclose(found, summary(first, case.new), rtol=1e-9, err_msg=way.__name__)


def test_several_outputs_and_curves_are_the_same_from_a_table_and_a_campaign():
    runs, t = runs_of(), np.linspace(0, 1, 6)
    curves = np.sin(np.outer(runs.b / 5, t)) * runs.a.to_numpy()[:, None]
    runs["g"] = (runs.a / runs.b).mask(runs.index == 3)
    table = runs.assign(**{f"v@{at:g}": column for at, column in zip(t, curves.T, strict=True)})
    surrogate = be.GP(effort="quick", n_draws=4)
    campaign = be.Campaign(INPUTS, surrogate=surrogate, rng=SEED)
    told = [{"y": y, "g": g, "v": (t, v)} for y, g, v in zip(runs.y, runs.g, curves, strict=True)]
    campaign.extend(runs[list(INPUTS)], told)
    for outputs in (["y", "g", "v"], "g"):
        fit = be.emulate(table, outputs, surrogate, inputs=list(INPUTS), bounds=INPUTS, rng=SEED)
        assert_allclose(summary(campaign.emulator(outputs), NEW), summary(fit, NEW), rtol=1e-6)


def test_fidelities_are_the_same_from_a_table_and_a_campaign():
    inputs, runs = INPUTS | {"mesh": be.Fidelity({"coarse": 1, "fine": 9})}, runs_of()
    runs = pd.concat([runs.assign(mesh="coarse", y=0.8 * runs.y), runs[:4].assign(mesh="fine")])
    campaign = be.Campaign(inputs, surrogate="kriging", rng=SEED)
    campaign.extend(runs[list(inputs)], runs.y.tolist())
    fit = be.emulate(runs.reset_index(drop=True), "y", "kriging", bounds=inputs, rng=SEED)
    assert_allclose(fit.mean(NEW), [450, 783.25], rtol=0.02)
    assert_allclose(summary(campaign.emulator(), NEW), summary(fit, NEW), rtol=1e-9)


def test_a_penalty_in_an_output_that_no_goal_judges_is_left_out_as_in_a_table():
    runs = runs_of().assign(g=lambda t: (t.a + t.b).mask(t.index == 5, 1e30))
    campaign = be.Campaign(INPUTS, surrogate="kriging", rng=SEED)
    campaign.extend(runs[list(INPUTS)], runs[["y", "g"]])
    emulator = campaign.emulator("g")
    assert_allclose(emulator.mean(NEW), NEW.a + NEW.b, rtol=1e-3)
    assert emulator.failed.index.tolist() == [6]
    assert "penalty" in emulator.notes[0]
    assert len(campaign.emulator().y) == N


@pytest.mark.parametrize("feature", ["mixed", "errors", "gradients", "transform"])
def test_a_fold_and_a_refit_are_the_fit_to_those_runs(feature):
    case, surrogate = CASES[feature], be.GP(effort="quick", n_draws=4)
    runs = case.runs.fillna({"se(y)": 6.0})
    whole = be.emulate(runs, "y", surrogate, rng=SEED, **case.options)
    train = Folds.of(whole.space, whole.data.U, 5, np.random.default_rng(0)).fold != 0
    fold = fit_again(whole.posterior, whole.dataset, train, np.random.default_rng(1))
    direct = be.emulate(runs[train], "y", surrogate, rng=1, **case.options)
    assert_array_equal(fold.mean(case.new), direct.mean(case.new))
    other = be.emulate(runs, "y", "kriging", rng=1, **case.options)
    assert_allclose(refit(whole, "kriging", rng=1).mean(case.new), other.mean(case.new), rtol=1e-9)


def test_every_array_is_in_the_users_units(tmp_path):
    for case, point in ((CASES["plain"], [150, 3]), (CASES["mixed"], [150, 3, 2, "p"])):
        for way in (by_table, by_campaign):
            emulator = way(case, "kriging", tmp_path)
            emulator.posterior.save(tmp_path / "posterior.npz")
            named = emulator.mean(dict(zip(case.inputs, point, strict=True)))
            for model in (emulator, emulator.posterior, be.load(tmp_path / "posterior.npz")):
                assert_allclose(model.mean([point]), named, rtol=1e-9)
            assert named == pytest.approx(450, rel=0.01 if len(point) == 2 else 0.2)
    with pytest.raises(be.InputError, match="a column for each of a, b, n, kind"):
        emulator.posterior.mean(emulator.data.U)


def test_a_dataset_applies_the_rules_for_failures_errors_and_noise():
    space, U, nan = Space({"x": (0, 1)}), np.linspace(0, 1, 6)[:, None], np.nan
    Y = np.array([[1, 2], [2, nan], [nan, 3], [1e30, 4], [nan, nan], [5, 6]])
    status = np.array(["done", "done", "partial", "failed", "pending", "done"])
    errors = np.array([[3, nan], [nan, nan], [nan, nan], [99, nan], [nan, nan], [4, nan]])
    given = space, U, Outputs(["y", "g"], Y, {}), status
    dataset = Dataset.of(*given, errors=errors, runs=pd.DataFrame({"x": U[:, 0]}))
    assert (dataset.runs.index.tolist(), dataset.failed.index.tolist()) == ([0, 1, 2, 5], [2, 3])
    assert_allclose(dataset.errors, [[3, 0], [np.sqrt(12.5), 0], [0, 0], [4, 0]])
    assert dataset.noisy
    assert not Dataset.of(*given, errors=0 * errors).noisy
    assert Dataset.of(*given, noise=True).subset(np.arange(2)).noisy


@pytest.mark.parametrize(
    ("y", "differ"),
    [
        ([1, 5, 1, 1], False),
        ([1, 5, 1, 1.001], True),
        ([1, 5, 1 + 1e-12, 1], False),
        ([np.nan, 5, 1, 2], True),
        ([np.nan, 5, 1, np.nan], False),
        ([300, 300, 300 + 6e-14, 300], False),
    ],
)
def test_replicates_differ_only_by_more_than_rounding(y, differ):
    U = np.array([[0.0, 1], [0, 0.5], [-0.0, 1], [0, 1]])
    assert replicates_differ(U, np.array(y, dtype=float)) == differ


@pytest.mark.slow
def test_a_campaigns_steps_load_no_pandas():
    code = (
        "import sys, bayesego as be\n"
        "be.Campaign({'x': (0, 1)}, surrogate='kriging', n_init=3).run(lambda x: x['x'] ** 2, 5)\n"
        "assert 'pandas' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_errors_of_one_output_leave_another_exact():
    runs = pd.DataFrame({"a": np.linspace(0, 1, 9)})
    runs = runs.assign(y=runs.a + np.resize([0.03, -0.04], 9), mass=np.sin(11 * runs.a))
    options = {"limits": {"mass": (None, 0.5)}, "error": 0.05, "surrogate": "kriging"}
    campaign = be.Campaign({"a": (0, 1)}, **options)
    campaign.extend(runs[["a"]], runs[["y", "mass"]])
    table = be.emulate(runs, ["y", "mass"], "kriging", error={"y": 0.05})
    for emulator in (table, campaign.emulator(["y", "mass"])):
        assert [emulator[name].posterior.surrogate.noise for name in ("y", "mass")] == [True, False]
        assert_allclose(emulator["mass"].mean(runs[["a"]]), runs.mass, atol=1e-7)
    stated = be.emulate(runs, ["y", "mass"], "kriging", error={"y": 0.05}, noise=True)
    assert stated["mass"].posterior.surrogate.noise
