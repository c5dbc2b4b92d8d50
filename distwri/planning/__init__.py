"""Every estimate of time and memory, and the choices that follow: engine, route and split.

Seconds are those of one core of an AMD EPYC server, and only their ratios matter. A constant is
either counted from the algorithm, as its comment shows, or timed. `benchmarks/estimates.py` times
the engines again beside their rates, and `benchmarks/survey_shapes.py` checks the choices.
"""
