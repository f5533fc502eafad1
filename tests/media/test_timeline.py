"""Rows that a column of times skips are put back, and written as the others are."""

import numpy as np
import pytest

from sparsense.errors import InputError
from sparsense.media.signals import read_signal
from sparsense.media.timeline import on_timeline
from sparsense.tables.query.options import TableOptions


def regular(times, tmp_path, column="t"):
    path = tmp_path / "a.csv"
    path.write_text("v,t,note\n" + "".join(f"{at}.5,{time},x\n" for at, time in enumerate(times)))
    return on_timeline(read_signal(str(path), TableOptions(), labels=True), column, str(path))


@pytest.mark.parametrize(
    "times",
    [
        "1|2|3|4|5",
        "5|0|-5|-10|-15",
        "0.1|0.2|0.3|0.4|0.5",
        "1700000000|1700000060|1700000120|1700000180|1700000240",
        "1998|1999|2000|2001|2002",
        "19991218|19991225|20000101|20000108|20000115",
        "199911|199912|200001|200002|200003",
        "2024-02-27|2024-02-28|2024-02-29|2024-03-01|2024-03-02",
        "2023-11|2023-12|2024-01|2024-02|2024-03",
        "2023-01-15|2023-04-15|2023-07-15|2023-10-15|2024-01-15",
        "2023-12-31|2024-01-31|2024-02-29|2024-03-31|2024-04-30",
        "2024-01-01 22:00|2024-01-01 23:00|2024-01-02 00:00|2024-01-02 01:00|2024-01-02 02:00",
        "|".join(f"2024-01-01T00:00:0{at / 2:.3f}Z" for at in range(5)),
        "|".join(f"2024-03-31T0{at}:00:00+0{1 + (at > 3)}:00" for at in (0, 1, 2, 4, 5)),
        "30.12.2023|31.12.2023|01.01.2024|02.01.2024|03.01.2024",
        "01/02/2024|01/03/2024|01/04/2024|01/05/2024|01/06/2024",
        "01/30/2024|01/31/2024|02/01/2024|02/02/2024|02/03/2024",
        "30/01/2024 06:00|31/01/2024 06:00|01/02/2024 06:00|02/02/2024 06:00|03/02/2024 06:00",
        "30-Dec-2024|31-Dec-2024|01-Jan-2025|02-Jan-2025|03-Jan-2025",
        "|".join(f"2025-01-13 0{at}:00:00 UTC" for at in range(5)),
        "|".join(f"13/Jan/2025:0{at}:30:00 +0100" for at in range(5)),
        "09:58:00|09:59:00|10:00:00|10:01:00|10:02:00",
    ],
)
def test_an_absent_row_is_put_back(times, tmp_path):
    times = times.split("|")
    found = regular(times[:2] + times[3:], tmp_path)
    assert found.labels == {1: times, 2: ["x", "x", "", "x", "x"]}
    np.testing.assert_array_equal(found.data, [0.5, 1.5, np.nan, 2.5, 3.5])


def test_a_logger_that_drifts_and_days_without_zeros(tmp_path):
    assert len(regular([0, 61, 119, 302, 360], tmp_path, "2").data) == 7
    assert regular(["1/30/2024", "2/1/2024", "2/2/2024"], tmp_path).labels[1][1] == "01/31/2024"


@pytest.mark.parametrize(
    ("times", "column", "cause"),
    [
        ([1, 2, 2, 3], "t", "from 2 to 2"),
        ([1, 3, 2, 4, 5], "t", "from 3 to 2"),
        ([0, 10, 20, 35, 45], "t", "from 20 to 35"),
        ([1, 2, 3, 10**7], "t", "would grow"),
        ([1, 2, "", 4], "t", "a time in every row"),
        (["2024-01-01", "soon"], "t", "a time in every row"),
        ([1, 2], "when", "It has: v, t, note"),
    ],
)
def test_bad_times_name_the_cause(times, column, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        regular(times, tmp_path, column)
