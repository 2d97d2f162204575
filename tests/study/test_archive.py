"""A study's records as one file, which opens without the spec, its code or its data."""

import json
import os
import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bayesego import study
from bayesego.errors import InputError
from bayesego.study import manifest
from tests.cli.running import bayesego
from tests.study.cases import (
    BOWL,
    LINE,
    RANDOM,
    optimizer,
    regressor,
    runs,
    unpack,
    write_prediction,
    write_spec,
)

FIXTURES = Path(__file__).parents[1] / "fixtures"
ARCHIVE = "study.results/records/study.zip"
PACKED = FIXTURES / "packed" / "prediction.zip"


def files(folder):
    return [path.name for path in (folder / "study.results/records").rglob("*")]


def send(folder, name="sent.zip"):
    """Move the records file out of the study's folder, and delete everything else."""
    sent = shutil.move(folder / ARCHIVE, folder.parent / name)
    shutil.rmtree(folder)
    return sent


def test_the_file_alone_remakes_the_same_report(tmp_path):
    awkward = 'label = "Ångström <b>"\nrevision = 2024-01-31\nstop = "user:close_enough"'
    spec = write_spec(tmp_path / "mine", BOWL + awkward, RANDOM, optimizer("walk"))
    study.run(spec)
    assert files(spec.parent) == ["study.zip"]
    assert bayesego("study", spec, "--report-only").status == 0
    mine = {p.name: p.read_bytes() for p in spec.parent.glob("study.results/[!.]*.*")}
    assert bayesego("study", send(spec.parent)).status == 0
    assert {p.name: p.read_bytes() for p in tmp_path.glob("sent.results/*")} == mine
    assert len(mine) == 4


def test_a_prediction_study_needs_neither_its_table_nor_its_adapter(tmp_path):
    table = '[problems.t]\ntable = "t.csv"\nresponse = "y"\nfolds = 2\nsizes = [4, "all"]'
    methods = [regressor("Off", form, f"form = '{form}'") for form in ("pair", "raise")]
    line = LINE + "noise_ratio = [0, 0.1]\nkeep_runs = true"
    spec = write_prediction(tmp_path / "mine", line, table, *methods, replicates=1)
    pd.DataFrame({"a": range(12), "y": range(12)}).to_csv(spec.with_name("t.csv"), index=False)
    with pytest.warns(UserWarning, match="raise failed"):
        mine = study.run(spec)
    assert files(spec.parent) == ["study.zip"]
    theirs = study.load(send(spec.parent, "renamed.dat"))
    assert_frame_equal(theirs.to_frame(), mine.to_frame())
    assert (len(theirs.failures()), theirs.notes, theirs.versions) == (4, [], mine.versions)


def test_a_received_file_is_extended_beside_its_spec(tmp_path):
    study.run(write_spec(tmp_path / "mine", BOWL, RANDOM, replicates=2))
    spec = write_spec(tmp_path / "theirs", BOWL, RANDOM, optimizer("walk"))
    (spec.parent / ARCHIVE).parent.mkdir(parents=True)
    shutil.copy(send(tmp_path / "mine"), spec.parent / ARCHIVE)
    assert study.run(spec).n_run == 1 + 3
    extended = study.load(spec.parent / ARCHIVE)
    assert extended.folder == spec.with_suffix(".results")
    assert_frame_equal(runs(extended), runs(study.run(spec, output=tmp_path / "fresh")))
    assert set(study.load(spec.parent / ARCHIVE, replicates=1).to_frame().replicate) == {0}


def test_a_run_with_nothing_to_do_writes_nothing(tmp_path):
    spec = write_spec(tmp_path, BOWL, RANDOM, replicates=1)
    study.run(spec)
    before = (tmp_path / ARCHIVE).stat()
    study.run(spec)
    assert os.path.samestat(before, (tmp_path / ARCHIVE).stat())


@pytest.mark.parametrize(("call", "n_calls"), [("replace", 0), ("unlink", 1), ("unlink", 2)])
def test_a_failure_while_packing_loses_nothing(tmp_path, monkeypatch, call, n_calls):
    spec, real, allowed = write_spec(tmp_path, BOWL, RANDOM), getattr(Path, call), [0] * n_calls
    study.run(spec, replicates=1)

    def fail(*arguments, **options):
        if not allowed:
            raise OSError(28, "No space left on device")
        allowed.pop()
        return real(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, call, fail)
        with pytest.warns(UserWarning, match="could not be packed"):
            whole = runs(study.run(spec))
    assert len(whole) == 3 * 8
    assert (study.run(spec).n_run, files(tmp_path)) == (0, ["study.zip"])
    assert_frame_equal(runs(study.load(tmp_path / ARCHIVE)), whole)


@pytest.mark.parametrize("place", ["v1", "v1/studies", "ac77e6e/study", "v4/study"])
def test_a_folder_of_an_earlier_release_packs_whole(tmp_path, place):
    keep = shutil.ignore_patterns("*.npz", "*.db")
    spec = shutil.copytree(FIXTURES / place, tmp_path / "mine", ignore=keep) / "study.toml"
    before = study.load(spec, outdated=True)
    assert bayesego("study", spec, "--pack", "--json").json == {
        "records": str(spec.parent / ARCHIVE)
    }
    assert files(spec.parent) == ["study.zip"]
    after = study.load(send(spec.parent), outdated=True)
    assert_frame_equal(after.to_frame(), before.to_frame())
    assert after.notes == before.notes and len(after.to_frame())


def test_packing_leaves_the_users_own_files_alone(tmp_path):
    spec = write_spec(tmp_path, BOWL, RANDOM, replicates=1)
    with pytest.raises(InputError, match="no records to pack"):
        study.pack(spec)
    study.run(spec)
    (unpack(tmp_path) / "notes.jsonl").write_text("{}")
    study.pack(spec)
    assert sorted(files(tmp_path)) == ["notes.jsonl", "study.zip"]


def test_the_first_records_file_opens_whole():
    then = pd.DataFrame(json.loads(PACKED.with_name("expected.json").read_text()))
    results = study.load(PACKED)
    assert_frame_equal(results.to_frame()[then.columns], then)
    assert results.notes == []


def test_a_damaged_file_is_refused_or_still_gives_every_result(tmp_path):
    content, whole, path = PACKED.read_bytes(), study.load(PACKED).to_frame(), tmp_path / "x.zip"
    for k in range(0, len(content), 41):
        for damaged in (content[:k], content[:k] + bytes([content[k] ^ 16]) + content[k + 1 :]):
            path.write_bytes(damaged)
            try:
                assert_frame_equal(study.load(path).to_frame(), whole)
            except InputError as error:
                assert "is damaged" in str(error)


@pytest.mark.parametrize(
    ("text", "message"), [('{"format": 7}', "study format 7"), ('{"format": 2}', "is damaged")]
)
def test_a_newer_or_broken_manifest_is_refused(tmp_path, text, message):
    with zipfile.ZipFile(tmp_path / "x.zip", "w") as archive:
        archive.writestr("study.json", text)
    result = bayesego("study", tmp_path / "x.zip")
    assert (result.status, message in result.err) == (2, True)


def test_a_damaged_store_is_never_overwritten(tmp_path):
    spec = write_spec(tmp_path, BOWL, RANDOM, replicates=1)
    study.run(spec)
    (tmp_path / ARCHIVE).write_bytes(cut := (tmp_path / ARCHIVE).read_bytes()[:-30])
    with pytest.raises(InputError, match=r"study\.zip is damaged"):
        study.run(spec, replicates=2)
    assert (tmp_path / ARCHIVE).read_bytes() == cut


def test_what_a_records_file_cannot_do_is_explained(monkeypatch):
    assert "nothing can be run from it" in bayesego("study", PACKED, "--workers", 1).err
    assert "is the stored results of a study" in bayesego("predict", PACKED, "new.csv").err
    with pytest.raises(InputError, match="needs the spec"):
        study.run(PACKED)
    monkeypatch.setattr(manifest, "_MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="the limit for opening"):
        study.load(PACKED)
