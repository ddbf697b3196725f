"""Between powers, which are [node, household, appliance], and plays, in which households come first.

A play is [household, appliance, slot] or, with surprises, [household, path, appliance, slot].
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from drgym.arrays import Array, finite_array
from drgym.errors import InputError
from drgym.markets.thermostat_shaping.rules.gathering import locate
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.rules.reach import PLAY_TOLERANCE
from drgym.markets.thermostat_shaping.scenario.keys import ShapingScenario


def play_shape(homes: Neighbourhood) -> tuple[int, ...]:
    paths = () if homes.tree is None else (homes.nodes.n_paths,)
    return homes.n_agents, *paths, homes.fleet.keep.shape[-1], homes.slots


def as_play(homes: Neighbourhood, power: Array) -> Array:
    if homes.tree is None:
        return np.ascontiguousarray(power.transpose(1, 2, 0))
    return np.ascontiguousarray(power[homes.nodes.paths].transpose(2, 0, 3, 1))


def as_power(homes: Neighbourhood, play: Array) -> Array:
    """It refuses a play that differs on two paths before anything tells them apart."""
    if homes.tree is None:
        return np.ascontiguousarray(play.transpose(2, 0, 1))
    if play.shape != play_shape(homes):
        raise InputError(
            f"power: has shape {play.shape}; with its surprises this scenario needs {play_shape(homes)}"
        )
    nodes, by_path = homes.nodes, play.transpose(1, 3, 0, 2)
    power: Array = by_path[nodes.path, nodes.slot]
    differs = np.abs(by_path - power[nodes.paths]) > PLAY_TOLERANCE * homes.reach.unit[:, np.newaxis]
    for slot, path, household, position in np.argwhere(differs.swapaxes(0, 1))[:1]:
        node = nodes.paths[path, slot]
        raise InputError(
            f"power: knows the future: in slot {slot}, {locate(homes.scenario, household, position)} draws "
            f"{power[node, household, position]:.8g} on path {nodes.path[node]} and "
            f"{by_path[path, slot, household, position]:.8g} on path {path}, but no surprise has told these "
            "paths apart yet; give both the same power"
        )
    return power


def written(scenario: ShapingScenario, play: Array) -> list[Any]:
    """A play as JSON holds it, without the rows of appliances that a household lacks."""
    pairs = zip(play, scenario.households, strict=True)
    return [rows[..., : len(household.appliances), :].tolist() for rows, household in pairs]


def read_powers(homes: Neighbourhood, given: Any) -> Array:
    """The inverse of `written`, with an error that names any row of the wrong shape."""
    play = np.zeros(play_shape(homes))
    for index, rows in enumerate(_rows(given, "power", [homes.n_agents], "household")):
        field, count = f"power[{index}]", len(homes.scenario.households[index].appliances)
        if homes.tree is None:
            _read_appliances(rows, field, count, play[index])
            continue
        per = 'path of the surprises, or name the one "path" that the play is for'
        for path, on_path in enumerate(_rows(rows, field, [homes.nodes.n_paths], per)):
            _read_appliances(on_path, f"{field}[{path}]", count, play[index, path])
    return play


def _read_appliances(rows: Any, field: str, count: int, out: Array) -> None:
    width, slots = out.shape
    for position, row in enumerate(_rows(rows, field, [count, width], "appliance")):
        values = finite_array(row, f"{field}[{position}]")
        if values.shape != (slots,):
            raise InputError(
                f"{field}[{position}]: has shape {values.shape}; give {slots} numbers, one per slot"
            )
        if position >= count and values.any():
            raise InputError(f"{field}[{position}]: the household has no such appliance; leave the row out")
        out[position] = values


def _rows(value: Any, field: str, lengths: Sequence[int], per: str) -> Sequence[Any]:
    is_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
    if not is_list or len(value) not in lengths:
        found = f"has {len(value)} rows" if is_list else "is not a list"
        raise InputError(f"{field}: {found}; give {lengths[0]}, one per {per}")
    return list(value)
