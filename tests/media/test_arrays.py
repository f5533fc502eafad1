import contextlib
import functools
import gzip
import io
import struct
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import mmwrite, savemat

from sparsense.errors import DamagedError, InputError, LimitError
from sparsense.media.arrays import read_array, read_matrix, write_array

A = np.array([[1.5, 0, -2, 0], [0, 1 / 3, 0, 4], [7, 0, 0, 1e-30]])
WRITERS = [
    (".npy", lambda file: np.save(file, A)),
    (".npy", lambda file: np.save(file, np.asfortranarray(A, ">f8"))),
    (".npz", lambda file: np.savez(file, y=A[0], A=A)),
    (".npz", lambda file: np.savez_compressed(file, A)),
    (".npz", lambda file: sparse.save_npz(file, sparse.csr_array(A), compressed=False)),
    (".npz", lambda file: sparse.save_npz(file, sparse.coo_array(A))),
    (".mat", lambda file: savemat(file, {"note": "text", "cfg": {"a": 1}, "Phi": A})),
    (".mat", lambda file: savemat(file, {"y": A[0], "A": A + 0j}, do_compression=True)),
    (".mat", lambda file: savemat(file, {"A": sparse.csc_array(A)})),
    (".mat", lambda file: savemat(file, {"A": A}, format="4")),
    (".mtx", lambda file: mmwrite(file, A)),
    (".mtx", lambda file: mmwrite(file, sparse.coo_array(A))),
]
SUFFIXES = [".npy", ".npz", ".mat", ".mtx"]


@functools.cache
def sample(index):
    file = io.BytesIO()
    WRITERS[index][1](file)
    return file.getvalue()


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("index", range(len(WRITERS)))
def test_what_other_programs_write_is_read(index):
    path = Path("A" + WRITERS[index][0].upper())
    path.write_bytes(sample(index))
    np.testing.assert_array_equal(read_array(path, default_name="A"), A)


def test_compressed_matrix_market_stays_sparse():
    Path("A.mtx.gz").write_bytes(gzip.compress(sample(-1).rstrip()))
    np.testing.assert_array_equal(read_matrix("A.mtx.gz").toarray(), A)


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".csv", ".tsv"])
@pytest.mark.parametrize("array", [A, A[1], A[:1, :1], A * 1j])
def test_round_trip(suffix, array):
    if np.iscomplexobj(array) and "sv" in suffix:
        with pytest.raises(InputError, match="complex"):
            write_array("x" + suffix, array)
        return
    write_array("x" + suffix, array)
    np.testing.assert_array_equal(read_array("x" + suffix).reshape(array.shape), array)


@pytest.mark.parametrize("columns", [None, list("abcd")])
def test_pandas_row_numbers_are_not_a_column_of_the_matrix(columns):
    pd.DataFrame(A, columns=columns).to_csv("A.csv")
    np.testing.assert_array_equal(read_matrix("A.csv"), A)


def test_a_blank_cell_is_located():
    Path("A.csv").write_text("1,2\n3,\n5,6\n")
    with pytest.raises(InputError, match="row 2, column 2"):
        read_matrix("A.csv")


@pytest.mark.parametrize("name", ["two.npz", "two.mat"])
def test_variables_are_chosen_by_name(name):
    np.savez("two.npz", first=A, second=2 * A)
    savemat("two.mat", {"first": A, "second": 2 * A})
    np.testing.assert_array_equal(read_matrix(f"{name}:second"), 2 * A)
    for asked in (name, f"{name}:third"):
        with pytest.raises(InputError, match="one of: first, second"):
            read_matrix(asked)


def test_pickles_are_refused():
    np.save("A.npy", sparse.csr_array(A))
    np.savez("A.npz", A=np.array([{}]))
    for name in ("A.npy", "A.npz", "A.pkl"):
        with pytest.raises(InputError, match="pickle"):
            read_matrix(name)


def npy_header(shape):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        file, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    return file.getvalue()


def zipped(content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("A.npy", content)
    return file.getvalue()


MARKET = b"%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("name", "content", "error", "message"),
    [
        ("A.npy", npy_header((10**6, 10**6)), LimitError, "1,000,000 × 1,000,000"),
        ("A.npy", npy_header((10**4, 10**4)), DamagedError, "cut short"),
        ("A.npz", zipped(npy_header((10**6, 10**6))), LimitError, "limit"),
        ("A.mtx", MARKET + b"9999999999 5 1\n1 1 1\n", LimitError, "rows or columns"),
        ("A.mtx", MARKET + b"9999 9999 99999999\n1 1 1\n", DamagedError, "too short"),
        ("A.mtx", MARKET + b"2 2 1\n1 1 1,5\n", DamagedError, "decimal point"),
        (
            "A.mat",
            sample(6).replace(struct.pack("<2i", 3, 4), b"\0\0\1\0" * 2),
            LimitError,
            "65,536",
        ),
        ("A.mat", b"MATLAB 7.3".ljust(124) + b"\0\2IM", InputError, "save -v7"),
        ("A.mat", b"# Created by Octave", InputError, "save -v7"),
        ("A.npy", b"", DamagedError, "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_claims_are_checked_first(name, content, error, message):
    Path(name).write_bytes(content)
    with pytest.raises(error, match=message):
        read_matrix(name)


def test_sparse_indices_out_of_range_are_refused():
    np.savez("A.npz", format="csr", shape=[1, 2], data=[1.0], indices=[10**6], indptr=[0, 1])
    with pytest.raises(DamagedError):
        read_matrix("A.npz")


def test_a_failed_write_keeps_the_earlier_file():
    write_array("x.npy", A)
    with pytest.raises(ValueError, match="Object arrays"):
        write_array("x.npy", np.array([{}]))
    np.testing.assert_array_equal(np.load("x.npy"), A)
    assert [path.name for path in Path().iterdir()] == ["x.npy"]


def check(data: bytes):
    """The first byte picks the format. Only our own errors may come out."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "A" + SUFFIXES[sum(data[:1]) % len(SUFFIXES)])
        path.write_bytes(data[1:])
        with contextlib.suppress(InputError):
            found = read_matrix(path)
            assert found.dtype.kind in "biufc"
            if sparse.issparse(found):
                assert (found @ np.ones(found.shape[1])).size == found.shape[0]


@settings(max_examples=300)
@given(
    st.sampled_from(range(len(WRITERS))),
    st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 255)), max_size=4),
    st.integers(0, 20),
)
def test_damaged_files_raise_only_our_errors(index, edits, cut):
    data = bytearray(sample(index))
    for place, value in edits:
        data[place % len(data)] = value
    check(bytes([SUFFIXES.index(WRITERS[index][0])]) + data[: len(data) - cut * (cut > 15)])
