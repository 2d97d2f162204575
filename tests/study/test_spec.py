import pytest

from bayesego import study
from bayesego.errors import InputError
from tests.study.cases import BOWL, RANDOM, edit, optimizer, write_spec

FUNCTION = "[problems.p]\nbounds = [[0, 1]]\nfunction = "


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([BOWL], "There are no methods"),
        ([RANDOM], "There are no problems"),
        (["[problems.brannin]", RANDOM], "Did you mean 'branin'"),
        ([BOWL, "[methods.krigging]"], "Did you mean 'kriging'"),
        ([BOWL + "budgte = 3", RANDOM], r"\[problems.bowl\]: Unknown key 'budgte'"),
        ([BOWL + "budget = 2", RANDOM], "n_init is over the budget"),
        ([BOWL + "budget = 9.5", RANDOM], "budget must be a whole number"),
        ([BOWL + "maximize = true", RANDOM], "seeks a maximum"),
        ([BOWL + "target = 1\ntarget_regret = 1", RANDOM], "not both"),
        ([BOWL + 'simulator = "s.toml"', RANDOM], "simulator does not go with function"),
        ([BOWL, RANDOM + "seed = 3"], "seed belongs at the top"),
        ([BOWL, RANDOM + "n_candidates = 3"], "n_candidates does not go with design"),
        ([BOWL, RANDOM + "every = 3"], "every applies only"),
        ([BOWL, RANDOM + "on.bwol.replicates = 1"], "Did you mean 'bowl'"),
        ([BOWL, '[methods.kriging]\nsearch = "grid"'], "Unknown search"),
        ([BOWL, '[methods.k]\nsurrogate = { kind = "kriging", trnd = 1 }'], "Did you mean 'trend'"),
        ([BOWL, optimizer("absent")], "Cannot load user:absent"),
        ([FUNCTION + '"nowhere:f"', RANDOM], "No module named 'nowhere'"),
        ([FUNCTION + '"user.bowl"', RANDOM], "module:name"),
        ([FUNCTION + '"user:HERE"', RANDOM], "Name a function"),
        (['[problems.p]\nfunction = "user:bowl"', RANDOM], "has no bounds"),
        (['[problems.p]\nsimulator = "absent.toml"', RANDOM], "absent.toml"),
    ],
)
def test_mistakes_are_named_before_anything_runs(tmp_path, parts, message):
    with pytest.raises(InputError, match=message):
        study.run(write_spec(tmp_path, *parts))
    assert {path.name for path in tmp_path.iterdir()} == {"study.toml", "user.py"}


def test_lists_of_names_and_a_default_first_design(tmp_path):
    spec = tmp_path / "short.toml"
    text = 'budget = 6\nreplicates = 1\nproblems = ["branin"]\nmethods = ["random"]'
    spec.write_text(text.replace("\n", "\r\n"), "utf-8-sig")
    assert study.run(spec).to_frame().cpu_seconds.notna().tolist() == [False] * 3 + [True] * 3


def test_a_function_from_an_installed_package(tmp_path):
    spec = write_spec(tmp_path, FUNCTION + '"numpy:sum"', RANDOM, replicates=1)
    frame = study.run(spec).to_frame()
    assert frame.y.equals(frame["x.x1"])


def test_one_module_name_in_two_folders_is_two_modules(tmp_path):
    specs = [write_spec(tmp_path / name, BOWL, RANDOM, replicates=1) for name in "ab"]
    edit(tmp_path / "b" / "user.py", "return float(((", "return -float(((")
    first, second = (study.run(spec).to_frame().y for spec in specs)
    assert first.equals(-second)
