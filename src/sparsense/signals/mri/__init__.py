"""MRI from several receive coils, whose sensitivities are estimated from the scan itself.

Start at ``cartesian`` for samples on a grid, whose maps come from ``_espirit`` and ``_map_repair``
and whose solver is ``_coil_fit``. Start at ``trajectory`` for radial and spiral scans, whose maps
come from ``_smooth_maps``.
"""
