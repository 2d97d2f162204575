import numpy as np
import pytest

from bayesego.errors import InputError
from bayesego.simulators.placeholders import fill

VALUES = {"r": np.float64(0.1), "n": np.int64(7), "wall mm": 2.5, "on": True, "kind": "{{r}}"}


@pytest.mark.parametrize(
    ("template", "filled"),
    [
        ("{{r}} {{ n }}", "0.1 7"),
        ("{{r:8.3f}}|{{n:03d}}", "   0.100|007"),
        ("{{wall mm}} {{on}}", "2.5 true"),
        ("R1 a b {{{r}}*2}", "R1 a b {0.1*2}"),
        ("int a[1][2] = {{1, 2}}; ${HOME}", "int a[1][2] = {{1, 2}}; ${HOME}"),
        ("{{{{r}}", "{{r}}"),
        ("{{kind}}", "{{r}}"),
    ],
)
def test_fill(template, filled):
    assert fill(template, VALUES) == filled


def test_mistakes_name_the_remedy():
    with pytest.raises(InputError, match="Did you mean 'wall mm'"):
        fill("{{wall m}}", VALUES)
    with pytest.raises(InputError, match="'d' does not suit r"):
        fill("{{r:d}}", VALUES)
