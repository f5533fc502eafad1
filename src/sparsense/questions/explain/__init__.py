"""Says why a number changed, as a few slices such as ``region=eu, app=4.2``.

Start at ``explaining.py``, which runs the three steps. ``_reading`` sums the ``measure`` by each
combination of values into a ``_tally``, and ``_columns`` chooses the columns if the user does not.
``search`` finds the slices. ``_effects`` works out their numbers, for the ``explanation`` that
``wording`` puts in words.
"""
