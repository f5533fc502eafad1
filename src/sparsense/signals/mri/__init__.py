"""MRI from several receive coils, whose sensitivities are estimated from the scan itself.

Start at ``cartesian``.
"""
