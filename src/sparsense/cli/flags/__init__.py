"""Groups of flags that several commands share. `declare` says how a group is written."""
