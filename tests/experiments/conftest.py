import pickle
import sys

import cloudpickle
import pytest

import drgym
from drgym.cli import main
from drgym.experiments import driver
from drgym.experiments.execution.worker import Worker
from drgym.registry import MARKETS
from tests.experiments.support import LONG_PPO, MOODY, MOODY_ENTRY


@pytest.fixture
def moody(monkeypatch):
    monkeypatch.setitem(MARKETS, "moody", MOODY_ENTRY)


@pytest.fixture
def no_drawing(monkeypatch):
    """Figures cost more than these tests' training. The tests with real workers draw theirs."""
    monkeypatch.setattr("drgym.reports.page.draw", lambda figure, file_format: b"")


@pytest.fixture
def started(monkeypatch, no_drawing):
    """Put the one worker in this process, to spare an import of torch. Lists the jobs that it starts."""
    jobs = []

    class InProcess:
        def __init__(self, scratch):
            self.worker = Worker(scratch)

        def exchange(self, request):
            if request.job:
                jobs.append(request.job.folder)
            return self.worker.exchange(pickle.loads(cloudpickle.dumps(request)))

        def close(self):
            pass

    monkeypatch.setattr(driver, "LocalConnection", InProcess)
    monkeypatch.setattr(driver, "core_count", lambda: 1)
    return jobs


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the command in this process. Returns its status, output and error output."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["drgym", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def uninterrupted(tmp_path_factory):
    """Seed 1 of LONG_PPO on MOODY, trained here in one go."""
    folder = tmp_path_factory.mktemp("uninterrupted")
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(MARKETS, "moody", MOODY_ENTRY)
        patch.setattr("drgym.reports.page.draw", lambda figure, file_format: b"")
        drgym.train(MOODY, folder, seed=1, recipe=LONG_PPO)
    return folder
