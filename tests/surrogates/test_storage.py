import io
import json
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import bayesego as be

X, Y = np.linspace(0, 1, 6), np.array([3.0, 1, 4, 1, 5, 9])


class LevelPosterior(be.Posterior):
    @property
    def n_draws(self):
        return len(self.samples["level"])

    def predict_unit(self, U, noise):
        loc = np.repeat(self.samples["level"][:, None], len(U), axis=1)
        return be.Predictive(loc, np.ones_like(loc) if noise else None)


@dataclass(frozen=True, kw_only=True)
class Level(be.Surrogate):
    n_draws: int = 20
    posterior_class = LevelPosterior

    def sample(self, data, rng, state):
        return {"level": rng.choice(data.y, self.n_draws)}


@pytest.fixture
def path(tmp_path):
    be.Kriging().fit(X, Y, rng=0).save(tmp_path / "fit.npz")
    return tmp_path / "fit.npz"


def rewrite(path, arrays=(), without=None, **changes):
    content = dict(np.load(path)) | dict(arrays)
    header = json.loads(str(content["header"])) | changes
    header.pop(without, None)
    content.pop(without, None)
    np.savez(path, **content | {"header": json.dumps(header)})


def test_a_users_own_surrogate_is_saved_with_its_settings(tmp_path):
    fit = Level(n_draws=7).fit(X, Y, rng=0)
    fit.metadata = {"response": "Δp", "count": np.int64(3)}
    fit.save(tmp_path / "no suffix")
    loaded = be.load(tmp_path / "no suffix")
    assert loaded.surrogate == Level(n_draws=7)
    assert loaded.metadata == fit.metadata
    assert_array_equal(loaded.draws(X), fit.draws(X))


def test_a_class_that_is_not_defined_is_named(path):
    rewrite(path, surrogate={"kind": "their_package:Model"})
    with pytest.raises(be.InputError, match="their_package:Model"):
        be.load(path)


def test_a_newer_version_is_refused_by_name(path):
    rewrite(path, version=99, without="X")
    with pytest.raises(be.InputError, match="version 99"):
        be.load(path)


def test_a_cut_or_foreign_file_is_refused(path):
    whole, single, other = path.read_bytes(), io.BytesIO(), io.BytesIO()
    np.save(single, X)
    np.savez(other, X=X)
    cuts = [whole[:size] for size in range(0, len(whole), 97)]
    for content in [*cuts, b"x,y\n1,2\n", single.getvalue(), other.getvalue()]:
        path.write_bytes(content)
        with pytest.raises(be.InputError, match="not a saved fit"):
            be.load(path)


def test_a_changed_byte_is_refused_or_harmless(path):
    whole, expected = path.read_bytes(), be.load(path).mean(X + 0.1)
    for place in range(0, len(whole), 3):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            loaded = be.load(path)
        except be.InputError:
            continue
        assert_array_equal(loaded.mean(X + 0.1), expected)


@pytest.mark.parametrize("part", ["X", "bounds", "version", "surrogate", "names", "seed"])
def test_a_missing_part_is_refused(path, part):
    rewrite(path, without=part)
    with pytest.raises(be.InputError, match="damaged"):
        be.load(path)


def test_pickled_arrays_are_refused(path):
    rewrite(path, {"y": np.array([{}], dtype=object)})
    with pytest.raises(be.InputError):
        be.load(path)


@pytest.mark.parametrize("name", ["absent.npz", "."])
def test_a_wrong_path_is_refused(tmp_path, name):
    with pytest.raises(be.InputError):
        be.load(tmp_path / name)


def test_a_failed_save_leaves_the_older_file(path):
    fit, before = be.load(path), path.read_bytes()
    fit.metadata = {"unstorable": object()}
    with pytest.raises(be.InputError, match="cannot be stored"):
        fit.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
