"""Basis Pursuit and the Lasso, with a proof of each answer.

Start at `_pursuit`, the public entry. From there a request passes through:

- `_auto`, which chooses a noise bound if asked to, with measurements held out by `holdout`;
- `_system` and `_model`, which rescale the user's matrix (`sources`, `_scaled`, `_balance`) into a
  `_problem` whose numbers are all about 1, and scale the answer back into a `_solution`;
- `methods`, which propose points and duals to a `_search`;
- `_certificate` and `_infeasibility`, which check those proposals and alone decide the status.

`_maps` and `_vectors` hold the linear algebra that all of them share.
"""

from sparsense.solvers._pursuit import basis_pursuit
from sparsense.solvers._solution import Solution

__all__ = ["Solution", "basis_pursuit"]
