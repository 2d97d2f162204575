import inspect
import json
import warnings

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bayesego import BART, Campaign, Choice, Integer, Real
from bayesego.campaign import spec_keys
from bayesego.campaign.spec import load_spec
from bayesego.errors import InputError

INPUTS = "[inputs]\nr = { low = 1, high = 500, log = true }\n"
SIMULATOR = '[simulator]\ncommand = ["echo", "{{r}}"]\n'
BASE = INPUTS + SIMULATOR
one_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, encoding="utf-8", **options):
        (tmp_path / "spec.toml").write_bytes(text.encode(encoding))
        return load_spec(tmp_path / "spec.toml", **options)

    return write_and_load


def test_a_spec_reaches_every_option_of_a_campaign():
    of_campaign = set(inspect.signature(Campaign).parameters) - set(spec_keys.CAMPAIGN)
    assert of_campaign == {
        "inputs",
        "path",
        "rng",
        "goal",
        "response",
        "maximize",
        "limits",
        "error",
        "fixed",
        "was",
    }
    of_run = set(inspect.signature(Campaign.run).parameters) - set(spec_keys.RUN)
    assert of_run == {"self", "f", "executor", "callback"}


def test_a_full_spec(load, tmp_path):
    (tmp_path / "allowed.csv").write_text("R;n;kind;note\n1,5;2;a;x\n20;3;b;y\n")
    spec = load("""
        budget = 9
        workers = 2
        seed = 4
        noise = true
        criterion = "pi"
        constraints = ["r * n <= 100"]
        candidates = "allowed.csv"
        design = [{ r = 20, n = 3, kind = "b" }]
        surrogate = { kind = "bart", n_trees = 7 }
        [inputs]
        r = { low = 1, high = 500, log = true }
        n = { low = 1, high = 4, integer = true }
        kind = { choices = ["a", "b"] }
        [simulator]
        command = ["echo", "{{kind}}", "lift={{r}}", "drag={{n}}", 10]
        [outputs]
        ratio = { formula = "lift / drag", goal = "maximize" }
        lift = { pattern = 'lift=(\\S+)' }
        drag = { pattern = 'drag=(\\S+)', high = 3 }
    """)
    assert spec.inputs == {"r": Real(1, 500, True), "n": Integer(1, 4), "kind": Choice(["a", "b"])}
    assert spec.run_options == {"budget": 9, "workers": 2}
    assert spec.options == {
        "rng": 4,
        "noise": True,
        "criterion": "pi",
        "constraints": ["r * n <= 100"],
        "candidates": [{"r": 1.5, "n": 2, "kind": "a"}, {"r": 20, "n": 3, "kind": "b"}],
        "design": [{"r": 20, "n": 3, "kind": "b"}],
        "surrogate": BART(n_trees=7),
        "response": "ratio",
        "maximize": True,
        "limits": {"drag": (None, 3)},
    }
    assert spec.simulator({"r": 3.0, "n": 2, "kind": "a"}) == {"lift": 3, "drag": 2, "ratio": 1.5}


def test_a_surrogate_file_is_relative_to_the_spec(load, tmp_path):
    (tmp_path / "small.toml").write_text('kind = "bart"\nn_trees = 3\n')
    assert load('surrogate = "small.toml"\n' + BASE).options["surrogate"] == BART(n_trees=3)


@pytest.mark.parametrize(
    ("tables", "goal"),
    [
        ('[outputs]\na.goal = "minimize"\nb.goal = "maximize"', "Pareto"),
        ('[goal]\nkind = "contour"\nlevel = 0.95', "Contour"),
        ('[goal]\nkind = "explore"', "Explore"),
    ],
)
def test_goals_need_no_simulator(load, tables, goal):
    spec = load(INPUTS + tables)
    assert spec.simulator is None
    assert type(Campaign(spec.inputs, **spec.options).goal).__name__ == goal


def test_a_robust_goal_brings_its_own_placeholders(load):
    goal = '[goal]\nkind = "robust"\nenvironment.load = { values = [1, 2], weights = [0.7, 0.3] }'
    spec = load(BASE.replace("{{r}}", "{{r}} {{load}}") + goal)
    run = Campaign(spec.inputs, **spec.options).ask()
    assert spec.simulator(run) == {"y": run.x["load"]}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_specs_saved_on_windows(load, tmp_path, encoding):
    (tmp_path / "decks").mkdir()
    (tmp_path / "decks/a.in").write_bytes("Größe {{Länge}}\r\n".encode(encoding))
    text = """# Dämpfer für größere Lasten
        [inputs]
        "Länge" = [0, 1]
        [simulator]
        command = ["cat", "decks/a.in"]
        templates = ['decks\\a.in']
    """
    assert load(text.replace("\n", "\r\n"), encoding).simulator({"Länge": 0.25}) == {"y": 0.25}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("budgte = 3\n" + BASE, "Unknown key 'budgte'. Did you mean 'budget'"),
        ('budget = "60"\n' + BASE, "budget must be a whole number"),
        ("noise = 1\n" + BASE, "noise must be true or false"),
        (BASE + "budget = 3", "budget belongs at the top"),
        (INPUTS + "budget = 3", "budget belongs at the top"),
        ("timeout = 3\n" + BASE, r"Move it under \[simulator\]"),
        (SIMULATOR, r"no \[inputs\]"),
        (BASE.replace("high", "hihg"), "Did you mean 'high'"),
        (BASE + "timout = 3", r"\[simulator\]: Unknown key 'timout'"),
        (BASE + "timeout = 0", "timeout must be a positive"),
        (INPUTS + '[simulator]\ncommand = "echo {{r}}"', "list of arguments"),
        (INPUTS + "[simulator]", "list of arguments"),
        (BASE.replace("echo", "no-such-solver"), "'no-such-solver' was not found"),
        (BASE.replace("{{r}}", "{{rr}}"), "In command: Unknown placeholder 'rr'. Did you mean 'r'"),
        (BASE + 'templates = ["typo.in"]', "In typo.in: Unknown placeholder 'R'"),
        (BASE + 'templates = ["lost.in"]', "'lost.in' does not exist"),
        (BASE + 'files = ["."]', "holds the spec itself"),
        (BASE + 'files = ["typo.in"]\n[outputs.y]\nfile = "typo.in"', "read as its result"),
        (BASE + "[outputs]\npattern = 'y'", r"as in \[outputs.y\]"),
        (BASE + "[outputs.y]\npattern = '('", "not a regular expression"),
        (BASE + '[outputs.y]\ngoal = "min"', 'goal must be "minimize", "maximize"'),
        (BASE + "[outputs.y]\nlow = 2\nhigh = 1", "low must be below high"),
        (BASE + "[outputs.r]", "no input has"),
        (BASE + "[outputs.a]\n[outputs.b]", "None of the outputs a, b has a goal"),
        (BASE + "[outputs.a]\n[outputs.b]\nlow = 0", "same number as another"),
        (BASE + '[outputs.a]\nlow = 0\n[outputs.b]\nformula = "2 * c"', "Cannot read the formula"),
        (BASE + '[goal]\nkind = "contur"', "Did you mean 'contour'"),
        ('surrogate = "brat"\n' + BASE, "Did you mean 'bart'"),
        ('constraints = ["q < 1"]\n' + BASE, "Unknown numeric input 'q'"),
        ('candidates = "lost.csv"\n' + BASE, "lost.csv"),
    ],
)
def test_mistakes_are_reported_on_loading(load, tmp_path, text, message):
    (tmp_path / "typo.in").write_text("{{R}}")
    with pytest.raises(InputError, match=message) as error:
        load(text)
    assert "spec.toml" in str(error.value)


def test_the_program_may_live_on_another_machine(load):
    assert load(BASE.replace("echo", "no-such-solver"), installed=False).simulator


def test_an_input_that_no_placeholder_uses_gets_a_warning(load):
    with pytest.warns(UserWarning, match="No placeholder uses r"):
        load(BASE.replace("{{r}}", "1"))


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{toml(k)} = {toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


names = st.text("abXµ_ .-7", min_size=1, max_size=6).map(str.strip).filter(bool)
anything = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text("ay{}()/.\\\0 é", max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(names, inner, max_size=2),
    max_leaves=4,
)


@one_folder
@given(name=names, low=st.floats(-1e30, 1e30), encoding=st.sampled_from(["utf-8", "utf-16"]))
def test_names_and_bounds_reach_the_program_unchanged(load, name, low, encoding):
    high = low + abs(low) + 1
    command = ["echo", "{{" + name + "}}"]
    text = f"inputs = {toml({name: [low, high]})}\r\nsimulator = {toml({'command': command})}"
    spec = load(text, encoding)
    assert spec.inputs == {name: Real(low, high)}
    assert spec.simulator({name: low}) == {"y": low}


PLACES = [
    *[(key,) for key in spec_keys.TOP],
    *[("simulator", key) for key in spec_keys.SIMULATOR],
    *[("outputs", "y", key) for key in spec_keys.OUTPUT],
    *[("inputs", "r", key) for key in ("low", "high", "log", "integer", "choices")],
    *[("goal", key) for key in ("kind", "level")],
    ("inputs", "r"),
    ("outputs", "y"),
]


@settings(one_folder, max_examples=120)
@given(place=st.sampled_from(PLACES), value=anything)
def test_any_value_anywhere_loads_or_is_an_input_error(load, place, value):
    spec = {"inputs": {"r": {"low": 1, "high": 2}}, "simulator": {"command": ["echo", "{{r}}"]}}
    table = spec
    for key in place[:-1]:
        table = table.setdefault(key, {})
    table[place[-1]] = value
    try:
        with warnings.catch_warnings(action="ignore"):
            loaded = load("\n".join(f"{key} = {toml(value)}" for key, value in spec.items()))
    except InputError as error:
        assert "spec.toml" in str(error)
    else:
        assert loaded.inputs
