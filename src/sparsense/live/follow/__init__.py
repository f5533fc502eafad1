"""Reads rows as they are written, and counts each once through rotations and restarts.

Start at `opening.open_follower`, which picks one of three kinds of `base.Follower`:

| Module | Follows |
|---|---|
| `_pipe_follower` | Standard input, or a named pipe |
| `_log_follower` | One log, which is a file and its rotated files |
| `_set_follower` | A folder or a glob: `_discovery` finds its files, `_log_set` groups them |

Each log has a `_log_reader`, which is made of these parts:

| Module | Job |
|---|---|
| `_listing` | Finds the log's files (`_log_file`), with the help of `_names` and `_folders` |
| `_rotation` | Keeps a reading position (`_cursor`) for each; `_matching` recognises them again |
| `_file_reader` | Parses a file from its cursor on; `_headers` supplies a header that it has lost |
"""
