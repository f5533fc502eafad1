"""The command ``site``. Start at `job`, which opens the input and the checkpoint.

`reporter` is the main loop: it reads rows and answers requests. `_publisher` chooses the topics.
"""
