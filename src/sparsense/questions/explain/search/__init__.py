"""Finds the slices behind a change, given both sides' sums for each combination of values.

A *cell* is one combination of the columns' values. A *slice* fixes the values of a few columns,
such as ``region=eu, app=4.2``, and so holds many cells. A change with few causes is sparse in the
dictionary of all slices, and a greedy pursuit recovers it.

Start at ``find.py``, which takes the ``cells``. It turns each kind of measure into ``_evidence`` of
one form, with the help of ``_baseline`` for ratios. ``_pursuit`` picks slices from the
``_lattice``, whose hot loops are in ``_scan``. After each pick, ``_fit`` estimates the trend and
the ``_noise`` of the remaining cells. ``_naming`` then improves the slices' names. For a ratio,
``_additive`` tries a second model of the change. ``_caveats`` says which results are in doubt.
"""
