"""Matrices and series in text files."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from sparsense.errors import InputError
from sparsense.media._numbers import NumberTable, read_numbers, write_numbers
from sparsense.tables.query.options import TableOptions

pytestmark = pytest.mark.filterwarnings("error")
MATRIX = [[1.5, -2], [1000.25, 0]]


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def numbers(content, name="t.csv", labels=False, gaps=True, **options):
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_numbers(name, TableOptions(**options), labels=labels, gaps=gaps)

    return numbers


@pytest.mark.parametrize(
    "content",
    [
        "1.5,-2\n1000.25,0",
        "a,b\r\n1.5,-2\r\n\r\n1000.25,0\r\n,\r\n",
        "1,5;-2\n1.000,25;0\n",
        "1.5 -2\n# a pause\n1000.25 0\n",
        "# from savetxt\n  1.5e+00  -2\n 1.00025e+03 0\n",
        'Trial 7\n\nx,y,\n1.5, -2,\n"1,000.25", 0,\n',
        ",0,1\n0,1.5,-2\n1,1000.25,0\n",
        '"","V1","V2"\n"1",1.5,-2\n"2",1000.25,0\n',
        "a\tb\n1.5\t-2\n1000.25\t0\n".encode("utf-16"),
    ],
)
@pytest.mark.parametrize("name", ["t.csv", "t.txt"])
def test_matrices(read, content, name):
    assert_array_equal(read(content, name).values, MATRIX)


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n\n2.05\nNaN\n4\n\n\n",
        'Report\n""\nv\n1.5\n\n2.05\n\n4\n',
        "water level\n1.5\nNA\n2.05\n\n4",
        'v\n1.5\n""\n2.05\n""\n4\n',
        "1,5\n\n2,05\n\n4\n",
        'v\n"1,5"\n\n"2,05"\n-\n4\n',
        "# level\n1.5\n\n2.05\n\n4\n",
    ],
)
@pytest.mark.parametrize("name", ["t.csv", "t.txt"])
def test_series_with_gaps(read, content, name):
    assert_array_equal(read(content, name).values[:, 0], [1.5, nan, 2.05, nan, 4])


def test_gaps_at_the_ends(read):
    assert_array_equal(read('\n1\n2\n""\n').values[:, 0], [nan, 1, 2, nan])
    assert_array_equal(read("v\nnan\n1\nnan\n").values[:, 0], [nan, 1, nan])
    assert_array_equal(read("# v\nnan\n\n1\n").values[:, 0], [nan, nan, 1])
    assert_array_equal(read("\n1\n\n2\n", gaps=False).values[:, 0], [1, 2])
    assert_array_equal(read("day,v\nMon,\nTue,1\nWed,2\n", labels=True).values[:, 0], [nan, 1, 2])
    assert_array_equal(read("1.5,\n,2\n3,4\n").values, [[1.5, nan], [nan, 2], [3, 4]])


def test_a_mostly_empty_series(read):
    values = read("v\n" + "nan\n" * 300 + "1\n").values
    assert (values.shape, values[-1, 0]) == ((301, 1), 1)


def test_two_columns_or_decimal_commas(read):
    with pytest.warns(UserWarning, match="--decimal comma"):
        assert read("1,5\n2,5\n").values.shape == (2, 2)
    assert_array_equal(read("1,5\n2,5\n", decimal=",").values, [[1.5], [2.5]])
    assert read("1,5\n2,5\n", delimiter=",").values.shape == (2, 2)
    assert_array_equal(read("1,5 -2\n1000,25 0\n", "t.txt").values, MATRIX)
    assert read("1,0,0\n0,1,0\n").values.shape == (2, 3)
    assert read("10,200,130\n20,110,255\n").values.shape == (2, 3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1.5,2\n3,x\n5,6\n", "line 2: in column 2, 'x' is not a number"),
        ("1.5,2\n3\n5,6\n", "line 2: the row has only 1"),
        ("1.5,2\n3,4,5\n5,6\n", "line 2: '3,4,5' has more cells"),
        ("v\n#DIV/0!\n1.5\n2\n", "line 2: .*'#DIV/0!' is not a number"),
        ("1.5\ninf\n", "line 2: .*not a finite number"),
        ("1;2\n1,234;5\n", "--decimal"),
        ("0,1,2\n0.5,1.5,2.5\n", "--header"),
        ("date,v\n2025-01-01,1\n", "'2025-01-01' is not a number"),
        ("", "no numbers"),
    ],
)
def test_errors(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_labels_and_dialect_survive_a_round_trip(read):
    table = read("day;v;note\n2025-01-01;1,5;=A1\n2025-01-02;;x\n", labels=True)
    assert_array_equal(table.values, [[1.5], [nan]])
    write_numbers("out.csv", dataclasses.replace(table, values=np.array([[1.5], [2.25]])))
    assert Path("out.csv").read_text() == "day;v;note\n2025-01-01;1,5;'=A1\n2025-01-02;2,25;x\n"
    assert_array_equal(read("a,b\n1,2.5\n", key=("B",)).values, [[2.5]])


@pytest.mark.parametrize("name", ["out.csv", "out.tsv", "out.txt"])
@pytest.mark.parametrize("columns", [1, 3])
def test_floats_survive_a_round_trip(tmp_path, name, columns):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(50, columns)) * 10.0 ** rng.integers(-200, 200, (50, columns))
    values[-1, 0] = nan
    write_numbers(tmp_path / name, NumberTable(values))
    assert_array_equal(read_numbers(tmp_path / name).values, values)
