"""The default scheme: hashed partitions with signed bit tests, decoded by peeling."""
