"""The solvers, each of which proves the last problem that it solves.

There are two main ones. ``reweighted`` minimises a prior under a ``constraint`` on the misfit, by
``accelerated`` projected steps. ``penalised`` adds the prior to the misfit instead, and with its
``preconditioner`` suits noisy values from any operator.

``general_rows`` adapts the user's own operator to both, and ``projection`` and ``general_system``
extend the constraint to it. ``pursuit`` is plain Basis Pursuit, and ``declip`` restores clipped
peaks. ``fillers`` lists the ways to fill gaps, and ``blocks`` cuts a long signal into separate
problems. Methods take an ``effort`` and return a ``reconstruction``.
"""
