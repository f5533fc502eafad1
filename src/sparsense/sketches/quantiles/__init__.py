"""Sketches that answer questions about order.

- `percentile` is `PercentileSketch`: percentiles of a value by group. Start there. It puts values
  in `bins`, counts them in `histograms`, and stores them through `percentile_file`.
- `quantile` and `energy` are `QuantileSketch` and `EnergySketch`: where the weight lies along
  whole-number keys. Each has its counters in a ``_layout`` module, and `ordered` has what they
  share.
"""
