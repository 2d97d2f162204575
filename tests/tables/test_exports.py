"""What `bayesego export` writes, the reader takes back."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import bayesego as be
from bayesego.cli import main
from bayesego.emulator.reading import read
from bayesego.tables import read_runs

NAMES = [
    "a",
    "seed",
    "name",
    "id",
    "status",
    "reason",
    "T (°C)",
    "a,b",
    "x;y",
    "=c",
    "#",
    "1",
    "%p",
]
NAMES += ['say "x"', "mean", "date", "p@3", "two words"]
REASONS = ["", "crash", 'log:\n1,2,3\n# 2" pipe\n4,5,6', "=A1; 1|2\t3"]
CHOICES = [["steel", "brass"], ["-O2", "-O3"], ["max", "none"], ["a,b", "c;d"]]


def exported(campaign, suffix):
    path = campaign.path.with_suffix(suffix)
    assert main(["export", str(campaign.path), "-o", str(path)]) == 0
    return path


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=16, deadline=None, derandomize=True, phases=[Phase.generate])
@given(
    names=st.lists(st.sampled_from(NAMES), min_size=2, max_size=2, unique=True),
    response=st.sampled_from(["y", "lift (N)", "-dG", "cost, total"]),
    choices=st.sampled_from(CHOICES),
    fates=st.lists(st.sampled_from(["done", "failed", "pending", "discarded"]), max_size=8),
    reason=st.sampled_from(REASONS),
    extras=st.sets(st.sampled_from(["error", "gradient", "v", "w"])),
    suffix=st.sampled_from([".csv", ".tsv", ".xlsx"]),
)
def test_an_export_gives_back_its_runs(
    tmp_path_factory, names, response, choices, fates, reason, extras, suffix
):
    real, choice = names
    if extras and extras <= {"v", "w"}:
        # Before a curve, only an unfinished run tells a response from one more typed input.
        fates = [*fates, "pending"]
    path = tmp_path_factory.mktemp("export") / "campaign.db"
    inputs = {real: (0.0, 1.0), choice: be.Choice(choices)}
    campaign = be.Campaign(inputs, response=response, path=path, n_init=20, rng=0)
    fates, t = [*fates, *["done"] * 4], np.linspace(-1, 1, 7)
    points = [{real: (k + 0.5) / 16, choice: choices[k % 2]} for k in range(len(fates))]
    curves = sorted(extras & {"v", "w"})
    campaign.extend(points, [None] * len(fates))
    for run, fate in zip(campaign.runs, fates, strict=True):
        x = run.x[real]
        told = {response: np.sin(x)} | dict.fromkeys(curves, (t, x * t))
        told |= {f"se({response})": x / 10} if "error" in extras else {}
        told |= {f"d({response})/d({real})": np.cos(x)} if "gradient" in extras else {}
        if fate == "failed":
            campaign.fail(run, reason)
        elif fate != "pending":
            campaign.tell(run, told)
        if fate == "discarded":
            campaign.discard(run, reason or "unsound")
    file = exported(campaign, suffix)

    runs, done = read_runs(file), [p for p, f in zip(points, fates, strict=True) if f == "done"]
    x = np.array([point[real] for point in done])
    assert runs.response == response
    assert runs.status.tolist() == [fate for fate in fates if fate != "discarded"]
    assert runs.X.to_dict("records") == done
    np.testing.assert_array_equal(runs.y, np.sin(x))
    if "error" in extras:
        np.testing.assert_array_equal(runs.error, x / 10)
    if "gradient" in extras:
        width = runs.space.inputs[real].high - runs.space.inputs[real].low
        np.testing.assert_allclose(read(file).slopes[:, 0], np.cos(x) * width)
    if curves:
        several = read(file, [response, *curves], None, None, None)
        assert (several.space.names, list(several.outputs.curves)) == (names, curves)
        np.testing.assert_allclose(several.outputs.Y[:, -7:], np.outer(x, t))
        np.testing.assert_allclose(several.outputs.positions[-7:], t, atol=1e-11)
        if "error" in extras:
            np.testing.assert_array_equal(several.errors[:, 0], x / 10)


def campaign_with_curves(path, size):
    campaign, t = be.Campaign({"a": (0.0, 1.0)}, path=path, rng=0), np.linspace(0, 1, size)
    for run in campaign.ask(3):
        a = run.x["a"]
        campaign.tell(run, {"y": np.sin(a), "v": (t, a * t), "se(v)": (t, t / 9), "w": (t, a + t)})
    return campaign, t, np.array([run.x["a"] for run in campaign.runs])


@pytest.mark.parametrize(
    ("size", "suffix"),
    [(400, ".csv"), (60, ".xlsx"), pytest.param(10_000, ".csv", marks=pytest.mark.slow)],
)
def test_long_curves_are_read_back(tmp_path, size, suffix):
    campaign, t, a = campaign_with_curves(tmp_path / "campaign.db", size)
    file = exported(campaign, suffix)
    runs = read(file, ["v", "w@*"], None, None, None)
    assert runs.space.names == ["a"]
    np.testing.assert_array_equal(runs.outputs.Y, np.hstack([np.outer(a, t), a[:, None] + t]))
    np.testing.assert_array_equal(runs.errors[0], np.append(t / 9, 0 * t))
    np.testing.assert_array_equal(read_runs(file).y, np.sin(a))
    assert len(runs.description) < 1000


def test_curves_on_their_own_grids_and_errors_with_gaps(tmp_path):
    campaign = be.Campaign({"a": (0.0, 1.0)}, path=tmp_path / "campaign.db", rng=0)
    for k, run in enumerate(campaign.ask(24)):
        t = np.linspace(0, 1, 450) ** (1 + k / 50)
        campaign.tell(run, {"y": 1.5, "v": (t, run.x["a"] * t)}, error=[0.3, 0.4, None][k % 3])
    file = exported(campaign, ".csv")
    runs = read(file, "v", None, None, None)
    np.testing.assert_allclose(runs.outputs.Y, np.outer(runs.runs, runs.outputs.positions))
    np.testing.assert_allclose(read_runs(file).error, [0.3, 0.4, np.sqrt(0.125)] * 8)


def test_an_export_wider_than_a_sheet_is_refused(tmp_path, capsys):
    campaign = campaign_with_curves(tmp_path / "campaign.db", 5500)[0]
    assert main(["export", str(campaign.path), "-o", str(tmp_path / "runs.xlsx")]) == 2
    assert "16,384 columns" in capsys.readouterr().err
    assert not (tmp_path / "runs.xlsx").exists()
