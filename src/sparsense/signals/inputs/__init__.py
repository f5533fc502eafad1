"""Checking and describing what the user gives, and storing it.

Start at ``plan``, which says how a signal was measured, and at ``file``, which stores a plan with
its values. ``samplings`` has the operators of `measure`. ``clipping``, ``kspace``, ``trajectory``
and ``user_operator`` each check one kind of the user's own data, with ``checks`` and ``masks``.
``nufft`` is the operator of a trajectory, and ``naive`` the answer without a solver.
"""
