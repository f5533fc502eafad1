"""The default scheme: hashed partitions with signed bit tests, decoded by peeling.

Start with `scheme`. Its kernels are `_code_words`, which hashes a key, `_columns`, which adds keys
to the counters, `_decoder`, which finds them again, and `_estimates`, for values and their errors.
"""
