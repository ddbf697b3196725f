"""An appliance's `share` may differ among households, as any other number may."""

import pandas as pd
import pytest

import drgym
from tests.thermostat_shaping.test_household_table import DRAWN, homes


def owners(share, **table):
    market = homes(DRAWN | {"share": share}, base_load=[1, 1], **table)
    return [len(household.appliances) for household in market.scenario.households]


def test_each_household_has_a_share_of_its_own():
    assert owners({"each": [1, 0]}, count=2) == [1, 0]
    assert owners({"each": [0.5] * 40}, count=40) == owners(0.5, count=40)
    assert owners(pd.Series({"b": 1, "a": 0}), name=["a", "b"]) == [0, 1]


@pytest.mark.parametrize(
    "share", [{"uniform": [0, 1]}, {"choice": [0, 1]}, {"normal": [0.5, 1], "min": 0, "max": 1}]
)
def test_drawn_shares_give_their_mean(share):
    assert sum(owners(share, count=400)) == pytest.approx(200, abs=35)


@pytest.mark.parametrize(
    ("share", "message"), [({"each": [1]}, "one per household"), ({"each": [1, 2]}, "0 to 1")]
)
def test_wrong_shares_are_refused(share, message):
    with pytest.raises(drgym.InputError, match=rf"battery\.share: .*{message}"):
        owners(share, count=2)
