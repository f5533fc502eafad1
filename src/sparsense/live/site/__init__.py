"""The command ``site``. Start at `job`, which opens the input and the checkpoint.

`reporter` is the main loop: it reads rows, publishes messages and answers requests.
"""
