"""Numbers as people read them."""

from decimal import Decimal

from hypothesis import given
from hypothesis import strategies as st

from sparsense._figures import round_up


@given(st.floats(1e-200, 1e200) | st.integers(1, 10**6).map(lambda units: units / 1000))
def test_a_printed_bound_still_holds_and_is_close(bound):
    printed = float(Decimal(round_up(bound).replace(",", "")))
    assert bound <= printed <= 1.011 * bound


def test_a_bound_is_rounded_up_in_its_third_digit():
    assert [round_up(bound) for bound in (1231, 0.012301, 999.2, 0)] == [
        "1,240",
        "0.0124",
        "1,000",
        "0",
    ]
