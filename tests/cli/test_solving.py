from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import sparse
from scipy.io import loadmat, mmwrite, savemat

A = np.random.default_rng(0).standard_normal((20, 40)).round(3)
X = np.zeros(40)
X[[3, 17, 30]] = 1, 2, 0.5
Y = A @ X


@pytest.fixture
def solve(run):
    np.save("A.npy", A)
    np.save("y.npy", Y)
    return lambda *args: run("solve", *args)


@pytest.mark.parametrize(
    "files",
    [
        ("A.npy", "y.npy"),
        ("both.mat", "both.mat"),
        ("A.mtx", "y.csv"),
        ("A.csv", "row.csv"),
        ("both.npz:Phi", "both.npz:b"),
    ],
)
def test_every_format_gives_the_signal(solve, files):
    savemat("both.mat", {"A": sparse.csc_array(A), "y": Y})
    np.savez("both.npz", Phi=A, b=Y)
    mmwrite("A.mtx", sparse.coo_array(A))
    np.savetxt("y.csv", Y, header="volts", comments="")
    np.savetxt("row.csv", Y[None], delimiter=",")
    lines = (";".join(map(str, row)).replace(".", ",") for row in A.tolist())
    Path("A.csv").write_text("\r\n".join(lines), encoding="utf-16")
    done = solve(*files, "-o", "x.npy")
    assert (done.returncode, done.stdout.split()[:2]) == (0, ["status", "optimal"]), done.stderr
    np.testing.assert_allclose(np.load("x.npy"), X, atol=1e-9)


def test_the_options_reach_the_solver_and_the_proof_is_saved(solve):
    weights, W = np.linspace(1, 2, 40), 2 * np.eye(40)
    np.savetxt("w.txt", weights)
    np.save("W.npy", W)
    options = "--noise-norm 0.5 --nonnegative --weights w.txt --transform W.npy --dual u.mat"
    assert solve("A.npy", "y.npy", *options.split(), "-o", "x.csv").returncode == 0
    x, u = np.loadtxt("x.csv"), loadmat("u.mat")["u"].ravel()
    assert x.min() >= 0
    assert np.linalg.norm(A @ x - Y) == pytest.approx(0.5)
    assert (A.T @ u <= 2 * weights + 1e-9).all()
    assert Y @ u - 0.5 * np.linalg.norm(u) == pytest.approx(2 * weights @ x, rel=1e-6)


def test_joint_finds_one_support(solve):
    x = np.zeros((40, 6))
    x[::5] = np.random.default_rng(1).standard_normal((8, 6))
    np.savetxt("Y.csv", A @ x, delimiter=",")
    assert solve("A.npy", "Y.csv", "--joint", "-o", "x.npy").returncode == 0
    np.testing.assert_allclose(np.load("x.npy"), x, atol=1e-8)


def test_stopping_short_writes_the_best_point_and_exits_3(solve):
    done = solve("A.npy", "y.npy", "--max-iterations", 1, "-o", "x.npy")
    assert "warning: stopped without a proof" in done.stderr
    assert (done.returncode, done.stdout.split()[1]) == (3, "stopped")
    assert np.load("x.npy").shape == (40,)


def test_an_infeasible_system_writes_no_answer(solve):
    np.save("A.npy", np.ones((20, 40)))
    done = solve("A.npy", "y.npy", "-o", "x.npy")
    assert "warning: no x fits" in done.stderr
    assert done.returncode == 3
    assert "--noise-norm" in done.stderr
    assert not Path("x.npy").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("y.npy A.npy -o x.npy", "rows and columns"),
        ("A.npy missing.csv -o x.npy", "missing.csv"),
        ("A.npy y.npy -o x.png", "cannot tell how to write"),
        ("A.npy y.npy -o nowhere/x.npy", "there is no folder"),
        ("A.npy y.npy -o ./A.npy", "would overwrite A.npy"),
        ("both.mat:A y.npy -o both.mat", "would overwrite both.mat"),
        ("A.npy y.npy -o x.npy --dual x.npy", "would overwrite x.npy"),
        ("A.npy y.npy -o x.npy --noise-norm -1", "negative"),
    ],
)
def test_bad_input_exits_2(solve, arguments, message):
    done = solve(*arguments.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_phase_prints_and_draws_the_transition(run):
    done = run("phase", "--n", 60, "--steps", 2, "--trials", 5, "--ensemble", "dct", "-o", "p.png")
    rates, measured, theory = np.loadtxt(done.stdout.splitlines(), skiprows=1).T
    assert (rates.tolist(), theory.tolist()) == ([0.25, 0.75], [0.267, 0.534])
    np.testing.assert_allclose(measured, theory, atol=0.15)
    with Image.open("p.png") as picture:
        assert picture.size == (700, 520)


def test_a_penalty_gives_the_lasso(solve):
    np.save("A.npy", np.eye(20))
    done = solve("A.npy", "y.npy", "--penalty", "1.5", "-o", "x.npy")
    assert (done.returncode, done.stdout.split()[:2]) == (0, ["status", "optimal"]), done.stderr
    np.testing.assert_allclose(np.load("x.npy"), Y - Y.clip(-1.5, 1.5), atol=1e-9)


def test_the_chosen_noise_bound_is_printed(solve):
    y = Y + 0.02 * np.random.default_rng(1).standard_normal(20)
    np.save("y.npy", y)
    done = solve("A.npy", "y.npy", "--noise-norm", "auto", "-o", "x.npy")
    assert done.returncode == 0, done.stderr
    bound = float(done.stdout.split("bound")[1].split()[0])
    assert bound == pytest.approx(np.linalg.norm(A @ np.load("x.npy") - y), rel=1e-4)
    np.testing.assert_allclose(np.load("x.npy"), X, atol=0.05)
