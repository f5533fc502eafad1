"""Live monitoring: the commands ``site`` and ``watch``.

| Folder | Job |
|---|---|
| `follow` | Reads rows from logs and pipes as they are written |
| `mqtt` | Keeps a connection to the broker |
| `site` | Sketches the rows, and publishes the sketch's changes |
| `watch` | Adds up the sites, and makes windows, alerts and metrics |

The messages themselves are made and applied in `sparsense.distributed`.
"""
