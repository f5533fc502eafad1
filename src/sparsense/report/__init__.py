"""Tables, verdicts and plots for people, and CSV and JSON for programs.

Modules are named for what they show. `printing` prints the answer of ``top`` and ``diff``, which
`results` formats; `differences` is for ``compare``, `explanation` for ``explain``, `fleet` for
``watch`` and `facts` for ``info``. Each ``_plot`` module draws one picture, saved by `figures`.
"""
