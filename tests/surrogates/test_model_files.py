import subprocess
import sys
import uuid
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesego as be
from bayesego.surrogates import model_code
from bayesego.surrogates.registry import from_record

MODELS = Path(__file__).parents[2] / "models"
PROGRAMS = ["pymc_gp.py", "warped_gp.py", "varying_lengthscale.py", "particle_bart.py"]
X = np.linspace(0, 1, 10)
Y = np.sin(5 * X)

OWN_CLASS = """
import dataclasses, pathlib
import bayesego as be

pathlib.Path({marker!r}).touch()

@dataclasses.dataclass(frozen=True, kw_only=True)
class Stiff(be.Kriging):
    theta: float = 3.0

surrogate = Stiff()
"""


def write(path, text, encoding="utf-8"):
    path.write_text(text, encoding=encoding)
    return path


def load_program(name):
    return be.load_model(MODELS / name)


def test_every_shipped_program_is_tested():
    elsewhere = "hierarchical_calibration.py"  # no surrogate; see tests/integrations/test_pymc.py
    assert {path.name for path in MODELS.glob("*.py")} == {*PROGRAMS, elsewhere}


def test_the_papers_settings():
    assert be.load_model(MODELS / "paper_gp.toml") == be.GP.like_tgp(improvement="sampled")
    treed = be.load_model(MODELS / "paper_treed_gp.toml")
    assert treed == be.TreedGP.like_tgp(improvement="sampled")
    bart = be.load_model(MODELS / "paper_bart.toml")
    assert (bart.n_trees, bart.k, bart.n_burn + bart.n_draws * bart.thin) == (100, 1, 6000)


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("name", ["warped_gp.py", "varying_lengthscale.py"])
def test_gp_programs_give_a_valid_process(name):
    fit = load_program(name).replace(noise=True, n_draws=2, n_burn=6).fit(X, Y, rng=0)
    assert np.abs(fit.mean(X) - Y).mean() < 0.5 * Y.std()
    points = np.linspace(-0.2, 1.2, 15)[:, None]
    covariance = fit.covariance_unit(points, points)
    assert np.linalg.eigvalsh(covariance).min() > -1e-8
    assert_allclose(np.einsum("qii->qi", covariance), fit.predictive(points).scale ** 2, atol=1e-8)


@pytest.mark.slow
@pytest.mark.skipif(sys.version_info < (3, 12), reason="pymc-bart 0.13 needs Python 3.12")
def test_pymc_bart_keeps_the_trees_that_were_sampled(tmp_path):
    surrogate = load_program("particle_bart.py").replace(n_draws=5, n_burn=100, thin=3)
    surrogate.replace(n_chains=2).fit(X, Y, rng=0).save(tmp_path / "fit.npz")
    fit = be.load(tmp_path / "fit.npz")
    first, second = fit.parameters()["trees"]
    assert_allclose(fit.draws(X), Y.mean() + Y.std() * np.vstack([first, second]), atol=1e-6)
    assert np.abs(fit.mean(X) - Y).mean() < 0.5 * Y.std()
    assert_allclose(fit.functions()(X), fit.draws(X))
    densities = stats.norm.logpdf(Y, fit.draws(X), fit.parameters()["noise_sd"].reshape(-1, 1))
    assert_allclose(np.vstack(fit.to_arviz().log_likelihood["y"].values), densities, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["warped_gp.py", "varying_lengthscale.py"])
def test_nonstationary_programs_beat_the_stationary_one_where_they_should(name):
    def chirp(x):
        return np.sin(12 * x**0.4)

    x, grid = np.linspace(0, 1, 22) ** 2, np.linspace(0, 1, 200)
    fits = (load_program(each).fit(x, chirp(x), rng=0) for each in (name, "pymc_gp.py"))
    own, stationary = (fit.predictive(grid, noise=True).logpdf(chirp(grid)).mean() for fit in fits)
    assert own > stationary + 0.5


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_as_editors_save_them(tmp_path, encoding):
    settings = write(tmp_path / "a.TOML", '# θ\r\nkind = "kriging"\r\ntheta = [1, 2]\r\n', encoding)
    code = "# θ\r\nimport bayesego\r\nsurrogate = bayesego.Kriging(theta=(1, 2))\r\n"
    program = write(tmp_path / "my model (2).py", code, encoding)
    assert be.load_model(settings) == be.load_model(program) == be.Kriging(theta=(1, 2))


def test_settings_may_adjust_a_program_beside_them(tmp_path):
    program = write(tmp_path / "mine.py", "def model(X, y): ...")
    settings = write(tmp_path / "long.toml", 'model = "mine.py"\nn_draws = 999')
    assert be.load_model(settings) == be.load_model(program).replace(n_draws=999)


def test_an_edited_program_is_read_again(tmp_path):
    for theta in (1, 2):
        write(tmp_path / "m.py", f"import bayesego\nsurrogate = bayesego.Kriging(theta={theta})")
        assert be.load_model(tmp_path / "m.py").theta == theta


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.toml", "n_trees = 5", "which surrogate"),
        ("m.toml", 'kind = "krigging"', "m.toml: .*Did you mean 'kriging'"),
        ("m.toml", 'kind = "kriging"\ntrends = "linear"', "Did you mean 'trend'"),
        ("m.toml", 'kind = "kriging"\nn_starts = "3"', "n_starts must"),
        ("m.toml", 'kind = "pymc"', "model"),
        ("m.toml", "model = 3", "path of a .py"),
        ("m.toml", 'model = "absent.py"', "absent.py"),
        ("m.toml", "kind = ", "line 1|end of"),
        ("m.py", "x = 1", "defines no model"),
        ("m.py", "surrogate = 'bart'", "surrogate object"),
        ("m.py", "\ndef model(X, y:", "m.py, line 2: SyntaxError"),
        ("m.py", "\n\nx = undefined", "m.py, line 3: NameError"),
        ("m.py", "import not_a_real_package", "Install"),
        ("m.json", "{}", "not a model file"),
    ],
)
def test_faulty_files_are_explained(tmp_path, name, text, message):
    with pytest.raises(be.InputError, match=message):
        be.load_model(write(tmp_path / name, text))


@pytest.fixture
def own_fit(tmp_path, monkeypatch):
    """A saved fit whose model file leaves a mark whenever it is run."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "author"))
    marker = tmp_path / "ran"
    program = write(tmp_path / "stiff.py", OWN_CLASS.format(marker=str(marker)))
    fit = be.load_model(program).fit(X, Y)
    fit.save(tmp_path / "fit.npz")
    marker.unlink()
    del sys.modules[type(fit.surrogate).__module__]
    return fit


def test_a_fit_reopens_in_a_new_process_after_its_file_is_gone(own_fit, tmp_path):
    (tmp_path / "stiff.py").unlink()
    code = "import sys, bayesego; print(bayesego.load(sys.argv[1]).mean([0.3])[0])"
    command = [sys.executable, "-c", code, tmp_path / "fit.npz"]
    printed = subprocess.run(command, capture_output=True, check=True).stdout
    assert float(printed) == pytest.approx(own_fit.mean([0.3])[0])


def test_another_users_fit_runs_no_code_until_its_file_is_loaded(own_fit, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "reader"))
    monkeypatch.chdir(tmp_path)
    with pytest.raises(be.InputError, match=r"needs the model file stiff\.py"):
        be.load("fit.npz")
    assert not (tmp_path / "ran").exists()
    be.load_model("stiff.py")
    assert_allclose(be.load("fit.npz").mean(X), own_fit.mean(X))


def test_a_record_cannot_name_other_code(tmp_path, monkeypatch):
    module = f"m{uuid.uuid4().hex}"
    write(tmp_path / f"{module}.py", OWN_CLASS.format(marker=str(tmp_path / "ran")))
    monkeypatch.syspath_prepend(tmp_path)
    for name in (f"{module}:model", f"{model_code.__name__}.../{module}:model", "math:hypot"):
        with pytest.raises(be.InputError, match="never contain code"):
            from_record({"kind": "pymc", "model": name}).fit(X, Y)
    with pytest.raises(be.InputError):
        from_record({"kind": "pymc", "model": str(tmp_path / f"{module}.py")})
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("kind", ["{}:Stiff", "{}.py", "pymc", "transformed"])
def test_opening_a_stored_file_imports_no_module_that_it_names(kind, tmp_path, monkeypatch):
    module = f"m{uuid.uuid4().hex}"
    write(tmp_path / f"{module}.py", OWN_CLASS.format(marker=str(tmp_path / "ran")))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    record = {"kind": kind.format(module)}
    record |= {"model": f"{module}:model"} if kind == "pymc" else {}
    if kind == "transformed":
        record |= {"transform": "log", "surrogate": {"kind": f"{module}:Stiff"}}
    with monkeypatch.context() as patch:
        patch.setattr(be.Kriging, "settings", lambda self: record)
        fit = be.Kriging().fit(X, Y + 2)
        fit.samples["draw.level"] = np.zeros((1, 1))
        fit.save("fit.npz")
        campaign = be.Campaign({"x": (0, 1)}, surrogate="kriging", path="runs.db")
        campaign.extend([{"x": x} for x in X], Y + 2)
    reopened = be.Campaign.open("runs.db")
    assert len(reopened.runs) == len(X)
    for use in (lambda: be.load("fit.npz").mean(X), reopened.emulator):
        with pytest.raises(be.InputError):
            use()
    assert module not in sys.modules
    assert not (tmp_path / "ran").exists()


def test_a_program_serves_without_a_writable_home(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(write(tmp_path / "not a folder", "")))
    surrogate = be.load_model(write(tmp_path / "homeless.py", "def model(X, y): ..."))
    assert from_record(surrogate.to_record()) == surrogate
