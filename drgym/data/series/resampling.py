"""Change a series' step without changing its integral."""

import numpy as np

from drgym.arrays import Array
from drgym.errors import InputError
from drgym.limits import check_size


def resample(values: Array, seconds: Array, step: float) -> Array:
    """Time-weighted means over slots of `step` seconds, of values that each hold for `seconds`."""
    edges = np.r_[0, np.cumsum(seconds)]
    check_size(slots=round(min(edges[-1] / step, 1e18)), field="step_minutes")
    count = round(edges[-1] / step)
    if count < 1 or abs(count * step - edges[-1]) > 1e-6 * step:
        raise InputError(
            f"{edges[-1] / 60:g} minutes of data do not divide into slots of {step / 60:g} minutes; "
            "change the slot length, or cut the data with start and end"
        )
    # Summing pieces, not differencing a running total, leaves a value that fills a slot exact.
    slots = np.linspace(0, edges[-1], count + 1)
    cuts = np.unique(np.round(np.r_[edges, slots], 6))
    middles, widths = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
    source = np.minimum(np.searchsorted(edges, middles) - 1, values.size - 1)
    target = np.minimum(np.searchsorted(slots, middles) - 1, count - 1)
    shares = widths / np.bincount(target, widths)[target]
    return np.bincount(target, values[source] * shares).astype(np.float64)
