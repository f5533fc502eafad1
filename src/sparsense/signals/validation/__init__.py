"""Choosing a prior and estimating the error, from measurements that are held out.

For samples with gaps, start at ``blend``, which hides the samples that ``gaps`` picks. For other
measurements, ``series_choice`` picks the prior and ``error`` estimates the error. ``noise``
estimates unknown noise.
"""
