"""The settings that a campaign stores, and the files of earlier versions."""

import inspect
import shutil
from pathlib import Path

import numpy as np
import pytest

import bayesego as be
from bayesego.campaign.settings.options import Options, RunOptions
from tests.campaign.fakes import FixedGP

LINE = {"a": (0.0, 1.0)}
FIXTURES = Path(__file__).parents[2] / "fixtures"


class Elaborate(FixedGP):
    """A surrogate whose cheaper model is told apart by its length scale."""

    def simplified(self):
        return self.replace(scale=0.1)


def test_the_typed_options_are_those_of_the_signatures():
    assert {*inspect.signature(be.Campaign).parameters} == {*Options.__struct_fields__}
    assert {*inspect.signature(be.Campaign.run).parameters} == {
        "self",
        "f",
        *RunOptions.__struct_fields__,
    }


@pytest.mark.parametrize(("step_model", "scale"), [(None, 0.1), ("simplified", 0.1), ("full", 0.6)])
def test_steps_use_the_model_that_is_named_and_the_emulator_the_full_one(step_model, scale):
    def proposals(surrogate, **options):
        c = be.Campaign(LINE, surrogate=surrogate, n_init=3, rng=0, **options)
        c.run(lambda x: np.sin(7 * x["a"]), 5)
        return [run.x for run in c.runs], c

    found, c = proposals(Elaborate(), step_model=step_model)
    assert found == proposals(FixedGP(scale=scale))[0] != proposals(FixedGP(scale=0.7 - scale))[0]
    assert c.emulator().posterior.surrogate.scale == 0.6


def test_the_step_model_comes_from_a_spec_and_outlasts_edits_and_resuming(tmp_path):
    (tmp_path / "s.toml").write_text('step_model = "full"\ninputs.a = [0, 1]')
    spec, path = be.load_spec(tmp_path / "s.toml"), tmp_path / "c.db"
    be.Campaign(spec.inputs, path=path, **spec.options).add_output("g", high=1)
    assert be.Campaign(LINE, path=path).settings["step_model"] == "full"
    be.Campaign(LINE, path=path, step_model="simplified")
    assert be.Campaign.open(path).settings["step_model"] == "simplified"
    with pytest.raises(be.InputError, match="Did you mean 'simplified'"):
        be.Campaign(LINE, step_model="simplifed")


def test_penalties_are_kept_until_that_is_turned_off(tmp_path):
    a, options = np.linspace(0, 1, 12), {"path": tmp_path / "c.db", "surrogate": "kriging"}
    be.Campaign(LINE, keep_penalties=True, **options).extend(a[:, None], [*a[:-1], 99999])
    assert be.Campaign(LINE, **options).emulator().y.max() == 99999
    assert be.Campaign(LINE, keep_penalties=False, **options).emulator().y.max() == a[-2]


def version_of(path):
    return int.from_bytes(path.read_bytes()[60:64])


def test_a_second_version_is_migrated_by_its_first_write_alone(tmp_path, monkeypatch):
    path = shutil.copy(FIXTURES / "v2" / "campaign.db", tmp_path / "c.db")
    before, c = path.read_bytes(), be.Campaign.open(path)
    settings, runs, history = c.settings, c.runs, c.history
    assert (version_of(path), settings["step_model"]) == (2, "simplified")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("bayesego.campaign.store.schema.put_extras", lambda *_: 1 / 0)
        c.fail(runs[0].x)
    assert path.read_bytes() == before
    c.fail(runs[0].x)
    c = be.Campaign.open(path)
    assert (version_of(path), c.settings, c.runs[:-1], c.history) == (3, settings, runs, history)
