"""From a preset's name, a TOML file or a dict to a market."""

import gc
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from drgym.data.text import naming
from drgym.errors import InputError
from drgym.markets.base import Market
from drgym.registry import MARKETS, market_entry, preset_names
from drgym.scenario.documents import merged, read_toml, without_version
from drgym.scenario.fields import Context, refuse_misspelt, suggest
from drgym.scenario.labels import Roster
from drgym.scenario.validation import validate

ScenarioLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Market


def load(scenario: ScenarioLike, overrides: Mapping[str, Any] | None = None) -> Market:
    """Build the market of a scenario.

    Args:
        scenario: a preset's name (see `drgym list`), a TOML file, a dict of the same keys, or a market.
        overrides: keys to lay over the scenario, table by table.

    Returns:
        The market, which every other function takes in place of a scenario.

    Example:
        >>> drgym.load("supply_function", {"deficit": 80})
        <supply_function market, 10 customers>
    """
    if isinstance(scenario, Market):
        return _build(scenario.to_document(), overrides, Path()) if overrides else scenario
    if isinstance(scenario, Mapping):
        return _build(scenario, overrides, Path())
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(
            f"a scenario is a preset's name, a TOML file or a dict, not {type(scenario).__name__}"
        )
    path = Path(scenario)
    if isinstance(scenario, str) and not path.suffix and not path.is_file():
        return _build(_preset(scenario, "is neither a preset nor a file"), overrides, Path())
    document = read_toml(path)
    with naming(path):
        return _build(document, overrides, path.parent)


def with_keys(market: Market, keys: Mapping[str, Any], folder: Path) -> Market:
    """The market with top-level keys replaced whole, or left out if None. Files are found in `folder`."""
    document = {key: value for key, value in (market.to_document() | dict(keys)).items() if value is not None}
    return _build(document, None, folder, market.scenario.file_starts)


def _preset(name: str, problem: str = "is unknown") -> dict[str, Any]:
    market, _, short = name.partition("/")
    presets = MARKETS[market].market_class.presets if market in MARKETS else {}
    if (short or "default") not in presets:
        raise InputError(f"'{name}' {problem}; {suggest(name, preset_names())}")
    return {"market": market, **presets[short or "default"].build()}


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A fleet is many objects that all stay, and searching them for garbage took a third of its loading."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_collector_paused()
def _build(
    document: Mapping[str, Any],
    overrides: Mapping[str, Any] | None,
    folder: Path,
    starts: Mapping[str, str] | None = None,
) -> Market:
    document = without_version(document)
    if "preset" in document:
        with naming("preset"):
            document = merged(_preset(str(document.pop("preset"))), document)
    document = merged(document, overrides or {})
    if "market" not in document:
        refuse_misspelt(document, ["market", "preset"])
    market_class = market_entry(document.get("market")).market_class
    model = market_class.scenario_model
    context = Context(folder, model.slot_minutes(document), roster=Roster(market_class.agent_noun))
    context.starts.update(starts or {})
    return market_class(validate(model, document, context))
