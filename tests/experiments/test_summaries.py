import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from markdown_it import MarkdownIt

from drgym.experiments import RunResult, Sweep
from drgym.experiments.summary.estimates import interquartile_mean, median
from drgym.experiments.summary.results import compare
from drgym.experiments.summary.tables import markdown_summary


def result(seed, value, label="ppo"):
    found = (
        {"status": "failed"}
        if value is None
        else {"status": "finished", "scores": {"relative_nash_conv": value}}
    )
    return RunResult(label, "supply_function", label, "learner", seed, 2.0, "", **found)


def test_estimates_by_hand():
    values = [100, 1, 2, 4, 8, 16, 32, 0]
    assert median(values).value == 6
    assert interquartile_mean(values).value == (2 + 4 + 8 + 16) / 4


def test_the_interval_matches_the_exact_bootstrap_and_is_repeatable():
    values = [0.3, 1.0, 1.7, 2.2, 4.0, 5.1]
    every_resample = np.sort(list(itertools.product(values, repeat=6)))
    exact = np.quantile(every_resample[:, 1:-1].mean(axis=1), [0.025, 0.975])
    estimate = interquartile_mean(values)
    assert [estimate.low, estimate.high] == pytest.approx(exact, rel=0.05)
    assert estimate == interquartile_mean(values[::-1])


def test_one_seed_has_no_interval_and_equal_seeds_a_point():
    assert (median([3.0]).low, median([3.0]).high) == (None, None)
    assert (median([3.0] * 4).low, median([3.0] * 4).high) == (3, 3)


def test_an_unbounded_regret_ranks_last():
    estimate = interquartile_mean([1, 2, 3, 4, math.inf])
    assert (estimate.value, estimate.high) == (3, math.inf)
    assert median([1, math.inf]).value == math.inf


def test_a_failed_seed_misses_the_target():
    (comparison,) = compare(result(seed, value) for seed, value in enumerate([1.0, 2.0, 9.0, None]))
    assert (comparison.seeds, comparison.finished, comparison.share_met) == (4, 3, 0.5)
    assert comparison.median.value == 2


@pytest.mark.parametrize(
    "label",
    ["a | b", "<b>x</b> &amp;", "![1](x.png) [a](b) [1][2]", "*a* _b_ `c` ~~d~~ a_b __c__", "a\\|b\\", "x #"],
)
def test_labels_stay_text_in_markdown(label):
    runs = [result(0, 1.0, label), result(1, 3.0, label)]
    text = markdown_summary(Sweep(label, Path(), runs, compare(runs)))
    tokens = MarkdownIt("commonmark").enable(["table", "strikethrough"]).parse(text)
    pieces = [child for token in tokens for child in token.children or ()]
    assert {piece.type for piece in pieces} == {"text"}
    assert [piece.content for piece in pieces].count(label) == 3
    assert "0: 1.00e+00, 1: 3.00e+00" in text
