"""Says why a number changed, as a few slices such as ``region=eu, app=4.2``.

Start at ``explaining.py``, which runs the three steps:

1. ``_reading`` sums the ``measure`` by each combination of values, in ``_tally``. If the user names
   no columns, ``_columns`` chooses them. ``_conditions`` notices a test that fits one side only.
2. ``search`` finds the slices.
3. ``_effects`` works out their numbers, the ``changes``. ``wording`` puts those in words, and
   ``explanation`` is the public result.
"""
