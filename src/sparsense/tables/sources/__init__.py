"""Finds inputs and opens them. What is inside is read by `tables.text` and `tables.typed`.

Start at `finding`, which turns what the user named into `source.Source` objects.

- A `Source` itself is a local file or a pipe. `packing` and `archives` unpack it, and
  `small_files` joins many.
- `s3` has the sources for objects, which `s3_listing` finds and `s3_file` fetches.
- `delta` has those for a Delta table. `table_formats` marks the files of a table whose log is not
  read.
- `databases` has those for a server's URL, and `frames` the one for a table in memory.
"""
