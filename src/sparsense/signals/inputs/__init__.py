"""Checking and describing what the user gives, and storing it.

Start at ``plan``, which says how a signal was measured, and at ``file``, which stores a plan with
its values. ``samplings`` has the operators of `measure`. ``clipping``, ``kspace`` and
``user_operator`` each check one kind of the user's own data. ``naive`` is the answer without a
solver.
"""
