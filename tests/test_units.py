import pytest

from trafficsketch.units import format_amount


@pytest.mark.parametrize(
    ("value", "text"),
    [(9.994, "9.99 B"), (9.999, "10.0 B"), (99.94, "99.9 B"), (99.99, "100 B"), (999.9, "1.00 kB")],
)
def test_an_amount_has_three_digits_also_when_it_is_rounded_up(value, text):
    assert format_amount(value, "B") == text
