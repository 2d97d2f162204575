import pytest

from bayesego._wording import estimate, listing, number, percent, share, span


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (number(123456.7), "123457"),
        (number(-0.0), "0"),
        (number(1.23456e-9), "1.235e-09"),
        (percent(0.99996), "over 99.9%"),
        (percent(1e-6), "under 0.1%"),
        (share(0.5, 0.499, 0.501), "50%"),
        (span(1000.01, 1000.03), "1000.01 to 1000.03"),
        (span(2.0, 2.0), "2"),
        (estimate(2.5123, 1.2345, 3.4567), "2.51 (1.23 to 3.46)"),
        (listing("a"), "a"),
        (listing("abcde", most=3), "a, b and 3 more"),
    ],
)
def test_figures_read_well_and_never_round_to_a_false_certainty(text, expected):
    assert text == expected
