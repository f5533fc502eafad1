"""The methods that propose points and duals. None of them decides a status.

Start at `sequence`, which runs them in this order:

- `_loose_bound`, for answers that are zero or nearly so;
- `working_set`, for a dense or sparse matrix with noise;
- `_message_passing` (finished by `_polish` and `_dual_search`) and `_noisy_passing`, for
  random-like operators;
- `_splitting` (with `_splitting_steps`, `_metric` and `_lanczos`), for any large problem;
- `interior`, for any problem that is small enough to factor.

They share `_columns` (least squares on a support), `_feasible` (repairing a point) and `_zeros`.
"""
