"""Random problems, independent solvers for them, and the check that the docs describe."""

import warnings

import numpy as np
from scipy import optimize
from scipy.sparse.linalg import LinearOperator

ENSEMBLES = ("gaussian", "mask", "correlated", "uneven", "dependent", "tall")


def normal(rng, shape, is_complex=False):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)


def matrix(rng, ensemble, m, n, is_complex=False):
    A = normal(rng, (n + m if ensemble == "tall" else m, n), is_complex)
    if ensemble == "mask":
        return (A.real > 0) + (1j * (A.imag > 0) if is_complex else 0.0)
    if ensemble == "correlated":
        return A @ np.linalg.cholesky(0.99 ** abs(np.subtract.outer(*2 * [np.arange(n)]))).T
    if ensemble == "uneven":
        return A * 10 ** rng.uniform(-2, 2, n)
    if ensemble == "dependent":
        A[0], A[1], A[:, 0], A[:, 1] = 0, A[2], 0, 0
        A[:, 1] = A[:, 2]
    return A


def sparse_vector(rng, n, k, is_complex=False):
    x = np.zeros(n, complex if is_complex else float)
    x[rng.choice(n, k, replace=False)] = normal(rng, k, is_complex)
    return x


def opaque(A):
    return LinearOperator(A.shape, lambda x: A @ x, lambda u: A.conj().T @ u, dtype=A.dtype)


def random_problem(seed, ensemble, form, size=40):
    """Return A, y and options. `form` is a string of words such as "complex noisy weighted"."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(size // 2, 2 * size))
    m = int(rng.integers(max(n // 5, 4), 4 * n // 5))
    is_complex, options = "complex" in form, {}
    A = matrix(rng, ensemble, m, n, is_complex)
    # Up to m non-zeros, so about half of the signals lie beyond the phase transition.
    x = sparse_vector(rng, n, int(rng.integers(2, m)), is_complex)
    if "joint" in form:
        options["joint"], x = True, (x != 0)[:, None] * normal(rng, (n, 3), is_complex)
    if "variation" in form:
        options["transform"], x = np.diff(np.eye(n), axis=0), np.cumsum(x, axis=0)
    if "frame" in form:
        options["transform"] = normal(rng, (2 * n, n), is_complex)
    if "basis" in form:
        options["transform"] = np.linalg.qr(normal(rng, (n, n), is_complex))[0]
        x = options["transform"].conj().T @ x
    if "nonnegative" in form:
        options["nonnegative"], x = True, (np.maximum(x.real, 0).T + (np.arange(n) == 3)).T
    if "weighted" in form or "free" in form:
        options["weights"] = 10 ** rng.uniform(-1, 1, len(options.get("transform", x)))
    if "free" in form:
        options["weights"][rng.choice(n - 1, max(m // 6, 1), replace=False)] = 0
    y = A @ x
    if "noisy" in form:
        noise = normal(rng, y.shape, is_complex)
        options["noise_norm"] = 10 ** rng.uniform(-3, -0.5) * np.linalg.norm(y)
        y = y + noise * (0.9 * options["noise_norm"] / np.linalg.norm(noise))
    return A, y, options


def sizes(a):
    """The size of each entry, or of each row in a joint problem."""
    return np.linalg.norm(a.reshape(len(a), -1), axis=1)


def objective(x, transform=None, weights=1.0, **_):
    return np.sum(weights * sizes(x if transform is None else transform @ x))


def reference(A, y, noise_norm=0.0, transform=None, nonnegative=False, weights=1.0, joint=False):
    """Return the optimum from HiGHS, or from CVXPY if the problem is not a linear program."""
    m, n = A.shape
    W = np.eye(n) if transform is None else transform
    p, is_complex = len(W), np.iscomplexobj(A) or np.iscomplexobj(y)
    if not (noise_norm or joint or is_complex or np.iscomplexobj(W)):
        cost = np.concatenate([np.zeros(n), *2 * [weights * np.ones(p)]])
        equations = np.block([[A, np.zeros((m, 2 * p))], [W, -np.eye(p), np.eye(p)]])
        bounds = [(0 if nonnegative else None, None)] * n + [(0, None)] * (2 * p)
        result = optimize.linprog(cost, A_eq=equations, b_eq=np.r_[y, np.zeros(p)], bounds=bounds)
        return result.fun
    import cvxpy as cp

    x = cp.Variable((n, *y.shape[1:]), nonneg=nonnegative, complex=is_complex and not nonnegative)
    fit = cp.norm(cp.vec(A @ x - y, "C")) <= noise_norm if noise_norm else A @ x == y
    terms = cp.norm(cp.abs(W @ x), axis=1) if joint else cp.abs(W @ x)
    program = cp.Problem(cp.Minimize(cp.sum(cp.multiply(weights, terms))), [fit])
    with warnings.catch_warnings(action="ignore"):
        try:
            return program.solve(cp.CLARABEL)
        except cp.SolverError:
            return program.solve(cp.SCS, eps=1e-8)


def lower_bound(
    solution, A, y, noise_norm=0.0, transform=None, nonnegative=False, weights=1.0, joint=False
):
    """Check the duals as the guide says, and return the bound that they prove."""
    u = solution.dual
    assert u.shape == y.shape
    assert joint or u.ndim == 1
    back = (A.T @ u.conj()).conj()
    back = back if np.iscomplexobj(solution.x) else back.real
    if transform is None:
        stray = np.maximum(sizes(np.maximum(back, 0) if nonnegative else back) - weights, 0)
        assert np.linalg.norm(stray) <= 1e-9 * np.linalg.norm(back)
    else:
        v = solution.transform_dual
        assert (sizes(v) <= weights).all()
        spread = (transform.T @ v.conj()).conj()
        stray = back - (spread if np.iscomplexobj(solution.x) else spread.real)
        stray = np.maximum(stray, 0) if nonnegative else stray
        assert np.linalg.norm(stray) <= 1e-7 * np.linalg.norm(spread)
    return np.vdot(y, u).real - noise_norm * np.linalg.norm(u)


def assert_proved(solution, A, y, tol=1e-6, **options):
    assert solution.status == "optimal"
    residual = np.linalg.norm(A @ solution.x - y)
    assert residual <= options.get("noise_norm", 0) + 2e-4 * tol * np.linalg.norm(y)
    assert not options.get("nonnegative") or solution.x.min() >= 0
    value, bound = objective(solution.x, **options), lower_bound(solution, A, y, **options)
    assert abs(value - bound) <= tol * value + 1e-11 * abs(solution.x).sum()
    assert solution.gap <= tol
