from sparsense._typing import Array

def sweep_gram(
    gram: Array,
    correlations: Array,
    values: Array,
    energies: Array,
    weights: Array,
    penalty: float,
    nonnegative: bool,
    enough: float,
    history: Array,
) -> float: ...
def sweep_sparse(
    data: Array,
    rows: Array,
    starts: Array,
    residual: Array,
    values: Array,
    energies: Array,
    weights: Array,
    penalty: float,
    nonnegative: bool,
    enough: float,
    history: Array,
) -> float: ...
