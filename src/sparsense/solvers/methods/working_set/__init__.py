"""The working-set method, for dense and sparse matrices under a noise bound or a penalty.

Start at `rounds`, which chooses the columns to work on. `_descent` solves the Lasso on those,
`_subproblems` holds them in the form that suits the matrix, and `_sweeps` is the compiled loop.
"""
