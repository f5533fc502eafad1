"""What a signal is expected to look like.

Start at ``base``, which says what the solvers need of a sparse prior. ``patches`` and ``haar`` are
for images, ``series`` for series and ``spectrum`` for 2-D NMR. ``seasons`` and ``spline`` are not
sparse: they interpolate gaps directly.
"""
