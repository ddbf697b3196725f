"""One plain sentence on what a policy has reached. docs/exploitability.md states the thresholds."""

from drgym.evaluation.verdict.judging import Verdict, verdict
from drgym.evaluation.verdict.thresholds import COLLUSIVE, SMALL_GAIN, THRESHOLDS

__all__ = ["COLLUSIVE", "SMALL_GAIN", "THRESHOLDS", "Verdict", "verdict"]
