"""Several handles on one file, and reopening it, lose nothing that any of them did."""

import dataclasses
import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import bayesego as be
from bayesego.campaign.spec import load_spec
from tests.campaign.fakes import FixedGP
from tests.cli.running import bayesego

SQUARE = {"a": (0.0, 1.0), "b": (0.0, 1.0)}
QUICK = {"surrogate": FixedGP(), "n_init": 3, "search": "lhd", "n_candidates": 10, "rng": 0}
ACTIONS = "ask tell fail correct discard extend made fix free input add drop"
SPEC = """
search = "lhd"
n_candidates = 10
inputs.a = {low = 0.0, high = 1.0}
inputs.b = {low = 0.0, high = 1.0}
outputs.y.goal = "minimize"
outputs.p.high = 0.8
"""


def simulate(x):
    return {"y": (x["a"] - 0.3) ** 2 + x["b"], "p": x["a"], "q": x["b"], "r": 1 - x["b"]}


@dataclasses.dataclass
class Model:
    """What the file must hold, in plain dicts."""

    added: dict = dataclasses.field(default_factory=dict)
    fixed: dict = dataclasses.field(default_factory=dict)
    limits: dict = dataclasses.field(default_factory=lambda: {"p": [None, 0.8]})
    signs: dict = dataclasses.field(default_factory=lambda: {"y": 1})
    runs: list = dataclasses.field(default_factory=list)  # of [x, status, outputs]

    def best(self):
        def counts(x, status, outputs):
            within = all(outputs.get(n, np.inf) <= high for n, (_, high) in self.limits.items())
            return status == "done" and within and self.fixed.items() <= x.items()

        found = [(run[2]["y"], k) for k, run in enumerate(self.runs, 1) if counts(*run)]
        return min(found)[1] if found and len(self.signs) == 1 else None

    def check(self, c):
        assert [[run.x, run.status, run.outputs] for run in c.runs] == self.runs
        assert (c.settings.get("fixed", {}), c.settings["limits"]) == (self.fixed, self.limits)
        assert (c.space.names, c.signs) == (["a", "b", *self.added], self.signs)
        assert (c.best and c.best.id) == self.best()


def act(c, model, rng):
    """Do one random thing to a campaign, and the same to its model."""

    def pick(items):
        return list(items)[rng.integers(len(items))]

    def having(*statuses):
        return [k for k, run in enumerate(model.runs, 1) if run[1] in statuses]

    x = {name: round(rng.random(), 6) for name in ["a", "b", *model.added]}
    action = pick(ACTIONS.split())
    if action == "ask":
        run = c.ask()
        assert run.x.keys() == x.keys()
        assert model.fixed.items() <= run.x.items()
        model.runs.append([run.x, "pending", {}])
    elif action in ("tell", "fail", "made") and having("pending"):
        run = model.runs[(number := pick(having("pending"))) - 1]
        made = {"b": x["b"]} if action == "made" and not model.fixed else {}
        run[0] = run[0] | made
        run[1:] = ("failed", {}) if action == "fail" else ("done", simulate(run[0]))
        c.fail(number) if action == "fail" else c.tell(number, run[2], made=made)
    elif action in ("tell", "extend"):
        c.tell(x, simulate(x)) if action == "tell" else c.extend([x], [simulate(x)])
        model.runs.append([x, "done", simulate(x)])
    elif action == "correct" and having("done", "discarded"):
        c.correct(number := pick(having("done", "discarded")), simulate(x))
        model.runs[number - 1][1:] = "done", simulate(x)
    elif action == "discard" and having("done"):
        c.discard(number := pick(having("done")), "wrong")
        model.runs[number - 1][1:] = "discarded", {}
    elif action == "fix":
        c.fix(name := pick(["a", *model.added]), x[name])
        model.fixed[name] = x[name]
    elif action == "free" and model.fixed:
        c.free(name := pick(model.fixed))
        del model.fixed[name]
    elif action == "input" and len(model.added) < 2:
        c.add_input(name := f"h{len(model.added)}", (0.0, 1.0), was=x["a"])
        model.added[name] = x["a"]
        for run in model.runs:
            run[0] = run[0] | {name: x["a"]}
    elif action == "add" and (name := pick("pqr")) == "r":
        c.add_output("r", goal="maximize")
        model.signs["r"] = -1
    elif action == "add":
        c.add_output(name, high=0.5 + x["a"] / 2)
        model.limits[name] = [None, 0.5 + x["a"] / 2]
    elif action == "drop" and (names := [*model.limits, *list(model.signs)[1:]]):
        c.drop_output(name := pick(names))
        model.limits.pop(name, None), model.signs.pop(name, None)


@pytest.fixture
def ways(tmp_path):
    """Each way to get a handle on one file. The first makes it."""
    path = tmp_path / "c.db"
    (tmp_path / "s.toml").write_text(SPEC)
    spec = load_spec(tmp_path / "s.toml")
    return [
        lambda: be.Campaign(SQUARE, path=path, limits={"p": (None, 0.8)}, **QUICK),
        lambda: be.Campaign(SQUARE, path=path, search="lhd", n_candidates=10),
        lambda: be.Campaign(spec.inputs, path=path, **spec.options),
        lambda: be.Campaign.open(path),
    ]


@pytest.fixture
def without_classifier(monkeypatch):
    """Keeping away from failures takes a BART fit, which says nothing about the file."""
    monkeypatch.setattr(
        "bayesego.campaign.strategies.iteration.log_success", lambda *_: lambda U: 0 * U[:, 0]
    )


@pytest.mark.parametrize("seed", range(2))
def test_random_edits_on_several_handles_match_a_plain_model(ways, seed, without_classifier):
    rng, model = np.random.default_rng(seed), Model()
    handles = [way() for way in ways]
    for _ in range(60):
        if rng.random() < 0.25:
            handles[rng.integers(4)] = ways[rng.integers(4)]()
        act(handles[rng.integers(4)], model, rng)
        model.check(handles[rng.integers(4)])


@pytest.mark.parametrize("seed", range(2))
def test_random_edits_in_the_middle_of_a_run_match_a_plain_model(ways, seed, without_classifier):
    rng, model, c = np.random.default_rng(seed), Model(), ways[0]()

    def f(x):
        assert x.keys() == {"a", "b", *model.added}
        assert model.fixed.items() <= x.items()
        model.runs.append(run := [x, "under way", {}])
        for _ in range(3):
            act(ways[rng.integers(4)](), model, rng)
        run[1:] = "done", simulate(x)
        return run[2]

    c.run(f, 20)
    model.check(c)


def test_an_edit_between_choosing_a_run_and_storing_it_is_heeded(ways, monkeypatch):
    c, other = ways[0](), ways[3]()
    choose = c._ledger._choose

    def choose_slowly(*arguments):
        runs = choose(*arguments)
        other.add_input("h", (0, 1), was=0.5)
        other.fix("a", 0.9)
        return runs

    monkeypatch.setattr(c._ledger, "_choose", choose_slowly)
    assert (x := c.ask().x).keys() == {"a", "b", "h"}
    assert x["a"] == 0.9


def test_a_run_without_an_input_that_was_just_added_is_refused(ways):
    c, other = ways[0](), ways[3]()

    def results():
        yield {"a": 0.2, "b": 0.2}, simulate({"a": 0.2, "b": 0.2})
        other.add_input("h", (0, 1), was=0.5)

    with pytest.raises(be.InputError, match="'h'"):
        c.tell_many(results())
    assert not other.runs


def test_a_result_is_kept_when_an_output_was_added_while_it_ran(tmp_path):
    c = be.Campaign(SQUARE, path=tmp_path / "c.db", **QUICK)

    def f(x):
        be.Campaign.open(c.path).add_output("mass", high=1)
        return x["a"]

    with pytest.raises(be.InputError, match="lacks mass"):
        c.run(f, 5)
    assert [run.y for run in c.runs] == [run.x["a"] for run in c.runs] != []


def test_a_function_of_an_array_is_not_handed_a_longer_one():
    c = be.Campaign([(0, 1)], **QUICK)
    reason = c.run(np.sum, 5, callback=lambda c, _: c.add_input("h", (0, 1), was=0.5))
    assert (len(c.runs), "h was added" in reason) == (1, True)


def test_a_script_that_edits_its_campaign_can_be_run_again(tmp_path):
    for _ in range(2):
        options = {"fixed": {"a": 0.5}, "limits": {"p": (0, 1)}, "error": {"y": 0.1, "p": 0.2}}
        c = be.Campaign(SQUARE, path=tmp_path / "c.db", design=[[0.5, 0.1]], **options)
        c.free("a")
        c.drop_output("p")
        c.add_input("h", (0, 1), was=0.25)
        c.add_output("r", goal="minimize")
    found = [c.settings.get(key) for key in ("fixed", "limits", "error", "design")]
    assert found == [None, {}, {"y": 0.1}, [{"a": 0.5, "b": 0.1, "h": 0.25}]]


def test_what_the_caller_changes_takes_effect_and_the_rest_stays(tmp_path):
    def reopened(**options):
        settings = be.Campaign(SQUARE | {"c": (0, 1)}, path=tmp_path / "c.db", **options).settings
        return settings.get("fixed"), settings["limits"], settings["constraints"], settings["noise"]

    reopened(limits={"p": (0, 1)}, constraints=["a <= b"], noise=True)
    be.Campaign.open(tmp_path / "c.db").fix("a", 0.1)
    be.Campaign.open(tmp_path / "c.db").add_output("q", high=2)
    assert reopened() == ({"a": 0.1}, {"p": [0, 1], "q": [None, 2]}, ["a <= b"], True)
    changed = reopened(fixed={"b": 0.2}, limits={"p": (0, 3)}, constraints=[])
    assert changed == ({"a": 0.1, "b": 0.2}, {"p": [0, 3], "q": [None, 2]}, [], True)
    assert reopened(fixed={}, limits={}, noise=False) == (None, {}, [], False)


def test_editing_a_spec_changes_only_what_was_edited(tmp_path):
    def applied(text):
        (tmp_path / "s.toml").write_text(text)
        assert (
            bayesego("ask", tmp_path / "c.db", "--spec", tmp_path / "s.toml", "-n", 0).status == 0
        )
        return be.Campaign.open(tmp_path / "c.db")

    first = 'constraints = ["a <= b"]' + SPEC.replace("1.0}", "1.0, fixed = 0.5}", 1)
    applied(first).add_output("q", low=0)
    settings = applied(SPEC.replace("outputs.p.high = 0.8", "")).settings
    found = [settings.get(key) for key in ("fixed", "limits", "constraints")]
    assert found == [None, {"q": [0, None]}, []]


@pytest.mark.parametrize("n_before", [0, 2])
def test_a_file_with_a_run_that_lacks_an_added_input_opens(tmp_path, n_before):
    c = be.Campaign(SQUARE, path=tmp_path / "c.db", **QUICK)
    c.extend([[0.1, 0.1], [0.9, 0.9]][:n_before], [3.0, 2.0][:n_before])
    c.add_input("h", (0, 1), was=0.25)
    run = c.tell([0.2, 0.2, 0.7], 1.0)
    with closing(sqlite3.connect(c.path)) as file, file:  # as the second release could store it
        file.execute("UPDATE runs SET x = ? WHERE id = ?", ('{"a": 0.2, "b": 0.2}', run.id))
        settings = {k: v for k, v in c.settings.items() if k != "was"}
        file.execute("UPDATE settings SET json = ?", [json.dumps(settings)])
    c = be.Campaign.open(c.path)
    if not n_before:  # nothing says what h was
        assert (c.runs[0].status, c.best) == ("discarded", None)
        c.correct(1, {}, made={"h": 0.25})
    assert (c.best.x, c.best.y) == ({"a": 0.2, "b": 0.2, "h": 0.25}, 1.0)
    assert "h" in c.ask().x
