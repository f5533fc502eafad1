"""A condition that is probably not what the user meant gives a warning that says what is."""

import pytest

from sparsense.errors import InputError

TABLE = "id,status,ip\n1,500,10.0.0.1\n2,200,192.0.2.7:443\n3,200,192.0.2.8\n"


@pytest.mark.parametrize(
    ("condition", "advice"),
    [
        ("status!=500,502", "'status not in A,B'"),
        ("status=>500", "write it as >="),
        ("status=~^5", "write it as ~"),
        ("status not in 500 502", "commas between"),
        ("status not in 500-599", "For a range"),
        ("ip not in 10.0.0.0/33", "is no network"),
        ("ip not in 192.0.2.0/24,10.*", "is no network"),
    ],
)
def test_a_likely_mistake_is_named(totals, condition, advice):
    assert advice in totals(TABLE, "id", where=(condition,)).tally.messages()[0]


def test_a_value_that_some_cell_has_is_no_mistake(totals):
    found = totals("id,size\n1,<5\n2,100-200\n", "id", where=("size not in 100-200,x", "size=<5"))
    assert (found, found.tally.messages()) == ({"1": 1}, [])


def test_an_address_beside_a_network_matches_as_an_address(totals):
    assert totals(TABLE, "id", where=("ip in 10.0.0.0/8,192.0.2.7",)) == {"1": 1, "2": 1}


@pytest.mark.parametrize(
    ("condition", "advice"), [("status<>200", "as !="), ("ip in a=1,b", "Use a pattern")]
)
def test_a_refusal_names_the_cause(totals, condition, advice):
    with pytest.raises(InputError, match=advice):
        totals(TABLE, "id", where=(condition,))
