"""The solvers, each of which proves the last problem that it solves.

Start at ``reweighted``, which minimises a prior under a ``constraint`` on the misfit.
``projection`` extends that constraint to rows that are not orthonormal. ``pursuit`` is plain Basis
Pursuit, and ``declip`` restores clipped peaks. ``fillers`` lists the ways to fill gaps, and
``blocks`` cuts a long signal into separate problems.
"""
