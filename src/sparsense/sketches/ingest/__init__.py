"""Turns whatever users pass to ``update`` into checked keys and weights.

Start with `columns`, which checks a batch. It uses `flat` to take a column out of any container,
`_typed_keys` to spell keys that are not text, and `_weights` to keep every digit of the weights.
`updates` then sums a batch's repeats. `events` is the quick path for one key at a time.
"""
