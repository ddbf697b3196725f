from functools import partial

import pytest


@pytest.fixture(autouse=True)
def brief_verdicts(monkeypatch):
    """These tests are about learning. The search for a deviation has its own."""
    from drgym.training.runs import results

    monkeypatch.setattr(results, "verdict", partial(results.verdict, effort=0.01))


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("drgym.reports.page.draw", lambda figure, file_format: b"")
