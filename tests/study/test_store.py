import json

import pytest
from pandas.testing import assert_frame_equal

from bayesego import study
from bayesego.errors import InputError
from tests.study.cases import BOWL, RANDOM, edit, optimizer, runs, unpack, write_spec


def stored(folder, stem):
    (path,) = unpack(folder).glob(f"*/{stem}*.jsonl")
    return path


def test_a_line_torn_by_a_crash_costs_only_its_replicate(tmp_path):
    spec = write_spec(tmp_path, BOWL, RANDOM)
    whole, path = runs(study.run(spec)), stored(tmp_path, "random")
    path.write_bytes(path.read_bytes()[:-40])
    assert study.run(spec).n_run == 1
    assert_frame_equal(runs(study.load(spec)), whole)


def test_a_newer_format_is_refused_by_name(tmp_path):
    spec = write_spec(tmp_path, BOWL, RANDOM)
    study.run(spec)
    edit(stored(tmp_path, "random"), '"format":2', '"format":7')
    with pytest.raises(InputError, match="study format 7"):
        study.run(spec)


def test_a_later_method_starts_from_the_stored_design(tmp_path):
    study.run(write_spec(tmp_path, BOWL, RANDOM, replicates=1))
    path = stored(tmp_path, "designs")
    elsewhere = [[0.1, 0.1], [0.2, 0.9], [0.7, 0.3], [0.8, 0.6]]
    path.write_text(json.dumps({"replicate": 0, "design": elsewhere}))
    frame = study.run(write_spec(tmp_path, BOWL, optimizer("walk"), replicates=1)).to_frame()
    assert frame[["x.x1", "x.x2"]].head(4).values.tolist() == elsewhere


def test_two_runs_of_different_methods_share_a_store(tmp_path):
    def run_the_other(done, total):
        study.run(spec, methods=["walk"], replicates=min(done + 1, 3))

    spec = write_spec(tmp_path, BOWL, RANDOM, optimizer("walk"))
    shared = study.run(spec, methods=["random"], progress=run_the_other)
    assert_frame_equal(runs(shared), runs(study.run(spec, output=tmp_path / "alone")))


@pytest.mark.parametrize(
    ("old", "new", "n_run"), [('"n_starts":4', '"n_starts":9', 1), ('"n_starts":', '"gone":', 0)]
)
def test_a_changed_default_is_a_changed_method_but_a_new_setting_is_not(tmp_path, old, new, n_run):
    spec = write_spec(tmp_path, BOWL, "[methods.kriging]", replicates=1, budget=5)
    study.run(spec)
    path = stored(tmp_path, "kriging")
    edit(path.rename(path.with_name("kriging-0123456789.jsonl")), old, new)
    assert study.run(spec).n_run == n_run


def test_an_effort_that_an_earlier_release_left_unset_is_no_change(tmp_path):
    tgp = '[methods.tgp]\nsurrogate = { kind = "gp", like_tgp = true }'
    spec = write_spec(tmp_path, BOWL, tgp, replicates=1, budget=4)
    study.run(spec)
    path = stored(tmp_path, "tgp")
    edit(path.rename(path.with_name("tgp-0123456789.jsonl")), '"effort":"quick"', '"effort":null')
    assert study.run(spec).n_run == 0


def test_names_cannot_lead_out_of_the_store_or_collide(tmp_path):
    names = ["../../up", "A/b", "a/B", "designs"]
    methods = [f'[methods."{name}"]\ndesign = "random"' for name in names]
    results = study.run(write_spec(tmp_path, BOWL, *methods, replicates=1))
    assert results.summary().method.tolist() == names
    assert len(list(unpack(tmp_path).glob("*/*.jsonl"))) == len(names) + 1
