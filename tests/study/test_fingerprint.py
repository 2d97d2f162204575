import pytest

from bayesego.study.fingerprint import code_digest
from tests.study.cases import edit

MAIN = '''
"""About."""
import math
import whole
from parts import used, spare

TABLE = {}
TABLE["a"] = 10
OTHER = 20


def helper(x):
    from lazy import late
    return late(x) + TABLE["a"]


def f(x):
    """Doc."""
    return helper(x) + used(x) + whole.g(x)  # remark


@helper
def registered(z: int):
    return z


def unrelated():
    return spare(OTHER) + math.pi


if __name__ == "__main__":
    print(f(30))
'''


@pytest.mark.parametrize(
    ("file", "old", "new", "matters"),
    [
        ("main", "late(x) +", "late(x) -", True),
        ("main", "10", "11", True),
        ("main", "from parts import used,", "from lazy import used; from parts import", True),
        ("parts", "40", "41", True),
        ("whole", "60", "61", True),
        ("lazy", "70", "71", True),
        ("parts", "50", "51", False),
        ("main", "20", "21", False),
        ("main", "30", "31", False),
        ("main", "Doc.", "Other words.", False),
        ("main", "  # remark", "\n\n", False),
        ("main", "import math", "import math, os", False),
        ("main", "def f(x):", "from typing import Any\ndef f(x: Any) -> float:", False),
        ("main", "z: int", "z: float", True),
    ],
)
def test_only_code_that_the_function_can_reach_counts(tmp_path, file, old, new, matters):
    (tmp_path / "main.py").write_text(MAIN)
    (tmp_path / "parts.py").write_text("def used(x): return 40\ndef spare(x): return 50")
    (tmp_path / "whole.py").write_text("import whole\ndef g(x): return 60")
    (tmp_path / "lazy.py").write_text("def late(x): return 70")
    before = code_digest(tmp_path / "main.py", "f", tmp_path)
    edit(tmp_path / f"{file}.py", old, new)
    assert (code_digest(tmp_path / "main.py", "f", tmp_path) != before) == matters


def test_the_digest_is_the_same_on_every_python(tmp_path):
    # Stored studies are found by it, so this value must never change.
    (tmp_path / "m.py").write_text("def f(x, *, a=1.5):\n    return [f'{x:.2f}!' for _ in x[1:]]")
    assert code_digest(tmp_path / "m.py", "f", tmp_path) == "905537861f"
