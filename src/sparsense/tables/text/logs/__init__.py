"""Picks the named fields out of log lines.

`fields` reads the formats that are recognised by themselves, and `split_lines` joins the lines that
a container runtime has split. For ``--log-format``, start at `log_format`, which compiles the
user's string for the kernel `template`.
"""
