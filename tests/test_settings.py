import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pytest

from bayesego._settings import Count, Finite, Fraction, Table, Text, check_fields, check_table
from bayesego.errors import InputError


@dataclass
class Settings:
    n: Count | None = None
    share: Fraction = 0.5
    level: Finite = 0
    noise: bool = False
    trend: Literal["constant", "linear"] = "constant"
    name: Text | Table = "a"
    unchecked: Callable | str = print


@pytest.mark.parametrize(
    "given",
    [
        {"n": np.int32(3), "share": np.float32(0.2), "noise": np.True_, "trend": np.str_("linear")},
        {"n": 2**70, "level": 2**70, "name": {"a": 1}},
    ],
)
def test_numbers_of_any_type_pass_and_stay_as_given(given):
    settings = Settings(**given)
    check_fields(settings)
    assert all(getattr(settings, name) is value for name, value in given.items())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        *(({"n": n}, "n must be a whole number of at least 1") for n in (0, True, 2.0, "2")),
        *(({"level": v}, "must be a finite number") for v in (math.nan, math.inf, 10**400, True)),
        ({"share": None}, "share must be a number between 0 and 1, not None"),
        ({"noise": 1}, "noise must be true or false"),
        ({"trend": "linaer"}, "Did you mean 'linear'"),
        ({"name": "a\0"}, "name must be text in quotes, or a table"),
    ],
)
def test_a_wrong_setting_is_refused_in_words(given, message):
    with pytest.raises(InputError, match=message):
        check_fields(Settings(**given))


def test_a_key_of_another_table_is_sent_there():
    elsewhere = {"at the top.": {"budget": Count}}
    with pytest.raises(InputError, match="budget belongs at the top"):
        check_table({"budget": 3}, {"file": Text}, elsewhere)
    with pytest.raises(InputError, match="Unknown key 'budget'"):
        check_table({"budget": "x"}, {"file": Text}, elsewhere)
