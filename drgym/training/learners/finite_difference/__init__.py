"""A deterministic policy gradient whose slopes are measured by finite differences of the rewards.

It is model-free: it reads what `step` returns, and nothing else of a market. It needs a simulator
that can play an episode twice with the same draws.
"""
