"""Times: reading them from cells, and moving them between zones.

Start at `instants`. `times` is the kernel that parses and prints, and `zones` has ``--zone``.
"""
