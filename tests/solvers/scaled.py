"""Small problems scaled over twelve decades, and a judge that works to 120 digits.

The judge shares no code with the solver. It is strict: a status that it cannot confirm is false.
"""

import decimal
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sparsense import basis_pursuit

FIELDS = ("real", "complex", "complex to real", "real to complex")
SHAPES = ("wide", "wide", "square", "tall", "dependent", "sparse", "nearly singular")
FORMS = ("plain", "plain", "weighted", "free", "noisy", "nonnegative", "variation", "joint")


@dataclass
class Case:
    field: str
    shape: str
    form: str
    matrix: np.ndarray  # Real. A complex number is two rows or two columns.
    row_units: np.ndarray
    column_units: np.ndarray
    given: object
    y: np.ndarray
    options: dict
    has_no_positive_solution: bool


def pairs(a):
    """Return a real matrix with a column for each right-hand side."""
    a = a.reshape(len(a), -1)
    return np.stack([a.real, a.imag], 1).reshape(2 * len(a), -1) if np.iscomplexobj(a) else a


def make(seed, penalised=False):
    rng = np.random.default_rng(seed)
    field, shape, form = (str(rng.choice(each)) for each in (FIELDS, SHAPES, FORMS))
    if form == "nonnegative":
        field = "real" if field.endswith("real") else "real to complex"
    complex_in, complex_out = field.startswith("complex"), field.endswith("complex")
    m, n = sorted(rng.choice(np.arange(3, 13), 2, replace=False))
    m, n = {"square": (m, m), "tall": (n, m), "nearly singular": (n, n)}.get(shape, (m, n))

    def whole(size, is_complex):
        real, imaginary = rng.integers(-9, 10, (2, *size))
        return real + 1j * imaginary if is_complex else real.astype(float)

    core = whole((m, n), field != "real")
    if shape == "dependent":
        core[0] = core[1] - core[2]
    if shape == "sparse":
        core *= rng.random((m, n)) < 0.4
    if shape == "nearly singular":
        # Parallel real and imaginary parts would leave the rank to the rounding of the entries.
        places = np.add.outer(np.arange(m), np.arange(n))
        core = (core[0].real + 10) / (places + 1) + (core[0] - core[0].real) / (places + 1.5)
    # Powers of two keep y exact, and dependent rows and columns dependent.
    is_exact = shape in ("tall", "dependent", "sparse") or field == "real to complex"
    is_exact |= form == "free" or np.linalg.matrix_rank(core) < min(m, n)
    powers = (rng.uniform(-20, 20, size) * (rng.random() < 0.85) for size in (m, n))
    rows, columns = (2.0 ** (each.round() if is_exact else each) for each in powers)
    has_no_positive_solution = form == "nonnegative" and rng.random() < 0.25
    if has_no_positive_solution:
        core[0] = abs(core[0].real) + 1
    A = rows[:, None] * core * columns

    sides = 3 if form == "joint" else 1
    x = whole((n, sides), complex_in) * (rng.random((n, 1)) < rng.uniform(0.2, 1))
    x[rng.integers(n)] = 1
    x = abs(x) if form == "nonnegative" else x.cumsum(0) if form == "variation" else x
    x = x / columns[:, None] if rng.random() < 0.5 else x
    y = A @ x if complex_out else (A @ x).real
    if has_no_positive_solution:
        y[0] = -abs(y[0]) - rows[0] * abs(columns * x.T).max()
    elif form != "nonnegative" and rng.random() < 0.25:
        y[0] += rows[0] * abs(columns * x.T).max()

    options = {"nonnegative": form == "nonnegative", "joint": form == "joint"}
    if form in ("weighted", "free"):
        options["weights"] = columns.copy() if rng.random() < 0.5 else 10 ** rng.uniform(-3, 3, n)
        options["weights"][: 2 * (form == "free")] = 0
    if form == "variation":
        options["transform"] = np.diff(np.eye(n), axis=0) * (columns if rng.random() < 0.5 else 1)
    if form == "noisy" or (form != "plain" and rng.random() < 0.2):
        options["noise_norm"] = np.linalg.norm(y) * 10 ** rng.uniform(-8, -0.3)

    def forward(z):
        return A @ z if complex_out else (A @ z).real

    def backward(u):
        return A.conj().T @ u if complex_in else (A.conj().T @ u).real

    if penalised:
        # From above the penalty at which x is zero, without a transform, to far below it.
        weights = options.get("weights", np.ones(n))
        scores = abs(backward(y)).max(axis=1)[weights > 0] / weights[weights > 0]
        options["penalty"] = (scores.max() or 1.0) * 10 ** rng.uniform(-9, 0.5)
        options.pop("noise_norm", None)

    given = LinearOperator(A.shape, forward, backward, dtype=A.dtype)
    if complex_in == complex_out:
        given = (A, sparse.csr_array(A), given)[rng.integers(3)]
    units = np.kron(np.eye(n), [1, 1j]) if complex_in else np.eye(n)
    return Case(
        field, shape, form, pairs(forward(units)), rows.repeat(1 + complex_out),
        columns.repeat(1 + complex_in), given, y if sides > 1 else y[:, 0], options,
        has_no_positive_solution,
    )  # fmt: skip


def solve(case):
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "no .*x fits|stopped without")
        return basis_pursuit(case.given, case.y, **case.options)


precise = np.vectorize(lambda value: decimal.Decimal(float(value)), otypes=[object])


def length(a):
    return decimal.Decimal((a * a).sum()).sqrt()


def orthonormalise(vectors, values):
    """Gram-Schmidt on the equations ``vectors @ z = values``, without the dependent ones."""
    found = []
    for vector, value in zip(vectors, values, strict=True):
        before = length(vector)
        for unit, known in found:
            share = unit @ vector
            vector, value = vector - share * unit, value - share * known
        if (after := length(vector)) > before * decimal.Decimal("1e-70"):
            found.append((vector / after, value / after))
    return found


def shortest_solution(A, y):
    return sum(np.outer(*each) for each in orthonormalise(A, y))


def without_span(vectors, z):
    for unit, _ in orthonormalise(vectors, [0] * len(vectors)):
        z = z - np.outer(unit, unit @ z)
    return z


def fault(case, solution):
    """Return what is wrong with the status, or None."""
    with decimal.localcontext(prec=120):
        A, y = precise(case.matrix), precise(pairs(case.y))
        noise = decimal.Decimal(case.options.get("noise_norm", 0))
        if solution.status == "optimal":
            return _fault_of_optimal(case, solution, A, y, noise)
        if solution.status == "stopped":
            return None
        if "penalty" in case.options:
            return "every x is feasible"
        if case.has_no_positive_solution and not noise:
            return None
        if case.form == "nonnegative" and noise:
            u = precise(pairs(solution.dual))
            u = without_span(A.T[(A.T @ u)[:, 0] > -abs(A.T) @ abs(u[:, 0]) / 10**9], u)
            is_true = (A.T @ u).max() < 1e-70 and (y * u).sum() > noise * length(u)
        else:
            is_true = length(without_span(A.T, y)) > noise + length(y) / 10**70
        return None if is_true else "it is feasible"


def _fault_of_optimal(case, solution, A, y, noise):
    x, u = precise(pairs(solution.x)), precise(pairs(solution.dual))
    n, width = len(solution.x), len(x) // len(solution.x)
    if len(x) != A.shape[1]:
        return "x is in the wrong field"
    W = case.options.get("transform", np.eye(n))
    weights = precise(case.options.get("weights", np.ones(len(W))))
    W = precise(np.kron(W, np.eye(width)))

    def sizes(a):
        return np.array([length(group) for group in a.reshape(len(weights), -1)])

    objective, residual = weights @ sizes(W @ x), y - A @ x
    penalty = decimal.Decimal(case.options.get("penalty", 0))
    rows = 1 if noise or penalty else precise(case.row_units)[:, None]
    rounding = length((abs(A) @ abs(x) + abs(y)) / rows) / 10**13
    excess = length(residual / rows) - noise
    if not penalty and excess > rounding + (noise or length(y / rows)) / 10**6:
        return "x misses y"
    if case.form == "nonnegative" and x.min() < 0:
        return "x is negative"
    is_zero = objective <= weights @ sizes(abs(W) @ abs(x)) / 10**11
    if penalty:
        # The objective over λ. Both of its terms may be zero but for rounding.
        objective = (0 if is_zero else objective) + length(residual) ** 2 / (2 * penalty)
        is_zero = is_zero and excess <= rounding + length(y) / 10**11
        noise = (2 * penalty * objective).sqrt()  # No better x has a larger residual.
    elif not noise and excess > rounding:
        # Any step to an exact solution will do. The shortest may use a costly entry for no reason.
        repairs = [shortest_solution(A, residual)]
        if "transform" not in case.options and weights.any():
            units = np.maximum(weights, weights[weights > 0].min() / 10**6).repeat(width)
            repairs.append(shortest_solution(A / units, residual) / units[:, None])
        if min(weights @ sizes(W @ each) for each in repairs) > objective / 10**5 and not is_zero:
            return "a true solution costs more"
    if is_zero:
        return None

    # Weak duality. What is left of the duals' equations is charged at its worst over every x
    # that is feasible and no dearer, and so has a norm of at most √2 under `limits`.
    costs = weights.repeat(width)[:, None]
    if solution.transform_dual is None:
        back = np.maximum(A.T @ u, 0) if case.form == "nonnegative" else A.T @ u
        v, leak = back * (costs > 0), back * (costs == 0)
    else:
        v = precise(pairs(solution.transform_dual))
        leak = A.T @ u - W.T @ v
    limits = np.vstack([A / rows / (length(y / rows) + noise), costs * W / objective])
    charge = 2 * length(np.array([known for _, known in orthonormalise(limits.T, leak)]))
    overshoot = max(sizes(v)[weights > 0] / weights[weights > 0]) or 1
    if penalty:
        overshoot = max(overshoot, 1)
        bound = ((y * u).sum() - charge) / overshoot - penalty * length(u / overshoot) ** 2 / 2
    else:
        bound = ((y * u).sum() - noise * length(u) - charge) / overshoot
    return None if objective <= bound * decimal.Decimal("1.00001") else "the bound does not hold"
