"""The interior-point method, for problems that are small enough to factor.

Start at `path`, which runs it. `_forms` writes a problem as a conic program, `_conic` solves such
programs, and `_cones` holds the algebra of second-order cones.
"""
