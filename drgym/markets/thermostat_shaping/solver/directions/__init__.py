"""The choice between charging and discharging, in each slot, for batteries that lose energy.

The convex solver lets such a battery do both at once, which burns energy. Where energy is worth nothing
or less, its optimum does so, and no real battery can follow it. This package then finds the directions.
It uses the convex solver only through `Problem`.
"""
