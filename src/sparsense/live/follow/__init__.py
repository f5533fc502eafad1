"""Reads rows as they are written, and counts each once through rotations and restarts.

Start at `opening.open_follower`, which picks one of three kinds of `base.Follower`:

| Module | Follows |
|---|---|
| `_pipe_follower` | Standard input, or a named pipe |
| `_log_follower` | One log, which is a file and its rotated files |
| `_set_follower` | Every log that a pattern or a folder holds; `_discovery` finds them |

For one log, `_rotation` lists its files, and `_matching` decides which `_cursor` (a saved reading
position) belongs to which `_log_file`. `_names` knows the names that rotation gives, and `_headers`
supplies a header to a file that has lost its own.
"""
