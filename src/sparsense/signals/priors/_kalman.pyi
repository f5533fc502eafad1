from sparsense._typing import Floats

def kalman(
    y: Floats,
    moves: Floats,
    shocks: Floats,
    start: Floats,
    noise: float,
    scales: Floats,
    smoothed: Floats | None = None,
) -> float: ...
