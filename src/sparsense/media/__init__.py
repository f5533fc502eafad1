"""Reads and writes the files of the sensing commands: arrays, images, sound and instrument data.

Start at `signals`, which picks a reader or writer by the file's name, or at `arrays` for matrices.

- `signal_form` remembers how a file was stored, so that its reconstruction is stored alike.
- `gaps` finds the missing values of a signal, and `timeline` those of a table with a time column.
- `kspace` reads MRI scans, and `bruker` NMR experiments.
- The private modules hold one family of formats each, and `_array_limits` the sizes they accept.
"""
