"""The leaderboard's command publishes what it measured, and keeps all else."""

import importlib.util
import shutil

import pytest

from drgym.experiments import suite_tasks
from drgym.experiments.suite import published
from tests.experiments.support import ROOT, read_json

spec = importlib.util.spec_from_file_location("leaderboard", ROOT / "training/leaderboard.py")
leaderboard = importlib.util.module_from_spec(spec)
spec.loader.exec_module(leaderboard)


def test_the_page_shows_the_published_rows_and_opens_with_them():
    text = leaderboard.PAGE.read_text(encoding="utf-8")
    assert text == leaderboard.page(leaderboard.present_sections())
    assert all(f"| {task.name} |" in text.partition("\n## ")[0] for task in suite_tasks())


def test_one_learner_on_one_task_is_measured_resumed_and_measured_again(tmp_path, started, monkeypatch):
    rows = shutil.copyfile(published.published_file(1), tmp_path / "published.json")
    monkeypatch.setattr(published, "published_file", lambda version: rows)
    monkeypatch.setattr(leaderboard, "PAGE", shutil.copyfile(leaderboard.PAGE, tmp_path / "page.md"))
    before, sections = read_json(rows), leaderboard.present_sections()
    arguments = ["quick", "--task=auction", "--learner=sb3_ppo", f"--out={tmp_path}"]

    def is_measured(row):
        return (row["task"], row["learner"]) == ("auction", "sb3_ppo")

    for extra, runs in (([], 1), ([], 1), (["--again"], 2)):
        assert leaderboard.main([*arguments, *extra]) == 0
        assert [job for job in started if "seed" in job] == ["runs/auction/sb3_ppo/seed-0"] * runs
    after = read_json(rows)
    (row,) = filter(is_measured, after["quick"])
    metrics = read_json(tmp_path / "quick/runs/auction/sb3_ppo/seed-0/metrics.json")
    assert row["score"] == metrics["relative_nash_conv"]
    assert f"{row['score']:.1e}" in leaderboard.PAGE.read_text(encoding="utf-8")
    assert [each for each in after["quick"] if each != row] == [
        each for each in before["quick"] if not is_measured(each)
    ]
    assert after["full"] == before["full"] and leaderboard.present_sections() == sections


def test_measuring_one_scenario_keeps_the_others_of_its_experiment(tmp_path, started, monkeypatch):
    monkeypatch.setattr(leaderboard, "PAGE", shutil.copyfile(leaderboard.PAGE, tmp_path / "page.md"))
    before = leaderboard.PAGE.read_text(encoding="utf-8").split("### ")
    task = "aggregator_auction/real_time"
    assert leaderboard.main(["tuned", f"--task={task}", "--seeds=1", f"--out={tmp_path}"]) == 0
    after = leaderboard.PAGE.read_text(encoding="utf-8").split("### ")
    changed = [new for old, new in zip(before, after, strict=True) if new != old]
    assert changed and all(text.startswith(f"{task}: ") for text in changed)


@pytest.mark.parametrize("arguments", [["sweet"], ["quick", "--task=suply"], ["quick", "--learner=sb3"]])
def test_a_wrong_name_is_refused(tmp_path, started, arguments):
    with pytest.raises(SystemExit, match="2"):
        leaderboard.main([*arguments, "--as-is", "--task=auction", f"--out={tmp_path}"])
