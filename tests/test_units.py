import pytest

from trafficsketch.units import MICROSECOND, SECOND, format_amount, format_roughly


@pytest.mark.parametrize(
    ("value", "text"),
    [(9.994, "9.99 B"), (9.999, "10.0 B"), (99.94, "99.9 B"), (99.99, "100 B"), (999.9, "1.00 kB")],
)
def test_an_amount_has_three_digits_also_when_it_is_rounded_up(value, text):
    assert format_amount(value, "B") == text


@pytest.mark.parametrize(
    ("duration", "text"),
    [
        (999_400 * MICROSECOND, "999 ms"),
        (999_900 * MICROSECOND, "1 s"),
        (1234 * 86_400 * SECOND, "1230 days"),
    ],
)
def test_a_rough_duration_never_has_an_exponent(duration, text):
    assert format_roughly(duration) == text
