"""Works out a text file's format, delimiter and header from its first lines.

Start at `choose`, which tries `json_files`, `logs` and then a plain table. For that, `delimiters`
finds the cut, `header` the header, and `layout` what lies around it.
"""
