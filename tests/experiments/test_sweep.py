import csv
import json
import shutil
import threading
from functools import partial

import pytest

import drgym
from drgym.experiments import driver, sweep
from drgym.experiments.execution import cluster
from drgym.experiments.execution.pool import Pool
from drgym.experiments.execution.worker import WorkerLostError
from drgym.experiments.planning.plan import make_plan
from drgym.experiments.summary.report import learning_curves
from drgym.experiments.summary.results import read_result
from drgym.training.runs.folder import locked
from tests.experiments.support import MOODY, SMALL, TINY_PPO, contents, read_json, updates_saved, write_toml

SCENARIO = {"name": "small", "scenario": SMALL, "target": 1e-3}
QUICK = {"name": "quick", "learner": "best_response", "updates": 2}
STUDY = {"scenarios": [SCENARIO], "learners": [QUICK], "seeds": 1}


def csv_rows(folder):
    with (folder / "results.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_command_reports_what_train_and_evaluate_give(tmp_path, started, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = STUDY | {"learners": [TINY_PPO], "seeds": [4, 5], "baselines": "all"}
    status, output, _ = cli("sweep", write_toml(tmp_path / "study.toml", study), "--json")
    out, document = tmp_path / "runs" / "study", json.loads(output)
    rows = {(row["learner"], row["seed"]): row for row in csv_rows(out)}
    assert (status, document["failed"], len(document["runs"])) == (0, 0, len(rows))

    runs = [drgym.train(SMALL, seed=seed, recipe=TINY_PPO) for seed in (4, 5)]
    for run in runs:
        row = rows["ppo", str(run.seed)]
        assert float(row["relative_nash_conv"]) == run.metrics.relative_nash_conv
        assert float(row["untrained_relative_nash_conv"]) == run.untrained.relative_nash_conv
        assert drgym.evaluate(SMALL, out / row["folder"]).nash_conv == run.metrics.nash_conv
        assert f"{run.seed}: {run.metrics.relative_nash_conv:.2e}" in (out / "summary.md").read_text()
    middle = sum(run.metrics.relative_nash_conv for run in runs) / 2
    assert document["comparisons"][0]["median"]["value"] == pytest.approx(middle)
    assert float(rows["random", ""]["nash_conv"]) == drgym.evaluate(SMALL, "random").nash_conv
    assert (rows["nash", ""]["met_target"], rows["random", ""]["met_target"]) == ("True", "False")
    assert (rows["cartel", ""]["status"], rows["cartel", ""]["met_target"]) == ("undefined", "")
    assert "price cap" in rows["cartel", ""]["error"]

    curve = learning_curves(out, sweep(study, out).comparisons[:1]).charts[0].curves[0]
    assert curve.y[-1] == pytest.approx(middle)
    assert curve.y[0] == pytest.approx(sum(run.untrained.relative_nash_conv for run in runs) / 2)


def test_a_moved_sweep_is_extended_and_not_redone(tmp_path, started):
    sweep(STUDY, tmp_path / "here")
    out = (tmp_path / "here").rename(tmp_path / "there")
    before = contents(out / "runs")
    more = STUDY | {"seeds": 2, "scenarios": [SCENARIO | {"target": 10}], "baselines": "nash"}
    result = sweep(more, out)
    assert started == ["runs/small/quick/seed-0", "runs/small/nash/baseline", "runs/small/quick/seed-1"]
    assert before.items() <= contents(out / "runs").items()
    assert (result.comparisons[0].finished, result.comparisons[0].share_met) == (2, 1)
    assert len(sweep(STUDY, out).runs) == 1
    assert len(sweep(more, out).runs) == len(started) == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"learners": [QUICK | {"updates": 3}], "seeds": [8]}, "updates was 2"),
        ({"scenarios": [SCENARIO | {"overrides": {"deficit": 11}}]}, "the scenario changed"),
    ],
)
def test_other_settings_are_never_mixed_in(tmp_path, started, change, message):
    sweep(STUDY, tmp_path)
    # Leaving the experiment for a while does not wipe a learner's record.
    sweep({"scenarios": [SCENARIO], "baselines": "nash"}, tmp_path)
    before = contents(tmp_path)
    with pytest.raises(drgym.InputError, match=message):
        sweep(STUDY | change, tmp_path)
    assert contents(tmp_path) == before
    shutil.rmtree(tmp_path / "runs/small/quick")
    assert [run.status for run in sweep(STUDY | change, tmp_path).runs] == ["finished"]


def test_overwrite_discards_old_runs_and_keeps_the_users_files(tmp_path, started):
    sweep(STUDY | {"seeds": 2, "baselines": "nash"}, tmp_path)
    notes = tmp_path / "runs/small/quick/seed-0/notes.txt"
    notes.write_text("mine")
    sweep(STUDY | {"learners": [QUICK | {"updates": 3}]}, tmp_path, overwrite=True)
    assert [path.parent for path in tmp_path.rglob("metrics.json")] == [notes.parent]
    assert read_json(notes.with_name("run.json"))["recipe"]["updates"] == 3
    assert notes.read_text() == "mine"


def test_overwrite_spares_the_runs_that_are_not_picked(tmp_path, started):
    study = STUDY | {"seeds": 2, "baselines": "nash", "run_reports": False}
    sweep(study, tmp_path)
    options = {"overwrite": True, "only": lambda run: run.seed == 1}
    assert [run.status for run in sweep(study, tmp_path, **options).runs] == ["finished"] * 3
    assert started[3:] == ["runs/small/quick/seed-1"]
    before = contents(tmp_path)
    with pytest.raises(drgym.InputError, match="updates was 2"):
        sweep(study | {"learners": [QUICK | {"updates": 3}]}, tmp_path, **options)
    assert contents(tmp_path) == before


def test_a_run_past_its_time_limit_fails_and_keeps_its_checkpoint(tmp_path, started, moody, monkeypatch):
    study = {"scenarios": [{"scenario": MOODY}], "learners": [QUICK | {"updates": 25}], "seeds": 1}
    study |= {"time_limit": 0.01, "run_reports": False}
    monkeypatch.setenv("TEST_DELAY", "0.2")
    (run,) = sweep(study, tmp_path).runs
    assert (run.status, run.error) == ("failed", "it passed the time limit of 0.01 s")
    assert updates_saved(tmp_path / run.folder) > 0
    monkeypatch.delenv("TEST_DELAY")
    assert sweep(study, tmp_path, time_limit=600).runs[0].status == "finished"


def test_a_folder_that_is_not_free_is_refused(tmp_path, started):
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(drgym.InputError, match="holds no sweep"):
        sweep(STUDY, tmp_path)
    with pytest.raises(drgym.InputError, match="is a file"):
        sweep(STUDY, tmp_path / "thesis.txt", overwrite=True)
    with locked(tmp_path / "busy"), pytest.raises(drgym.InputError, match="another process"):
        sweep(STUDY, tmp_path / "busy", overwrite=True)
    assert contents(tmp_path) == {tmp_path / "thesis.txt": b"mine"}


def test_a_damaged_result_is_done_again(tmp_path, started):
    first = sweep(STUDY, tmp_path).runs[0]
    (tmp_path / first.folder / "metrics.json").write_text("{")
    assert sweep(STUDY, tmp_path).runs[0].scores == first.scores
    assert len(started) == 2


def test_a_failed_run_spares_the_rest_and_is_tried_again(tmp_path, started, moody, cli, monkeypatch):
    scenarios = [{"name": "bad", "scenario": MOODY | {"title": "bad"}, "target": 10}, SCENARIO]
    arguments = (
        "sweep",
        write_toml(tmp_path / "e.toml", STUDY | {"scenarios": scenarios}),
        "--out",
        tmp_path / "out",
    )
    monkeypatch.setenv("TEST_BREAK", "bad")
    status, output, _ = cli(*arguments)
    assert status == 1
    assert [(row["status"], row["error"], row["met_target"]) for row in csv_rows(tmp_path / "out")] == [
        ("failed", "RuntimeError: broken <on> purpose", "False"),
        ("finished", "", "False"),
    ]
    assert "broken <on> purpose" in output
    assert "broken &lt;on&gt; purpose" in (tmp_path / "out/report.html").read_text()
    failure = tmp_path / "out/runs/bad/quick/seed-0/failure.json"
    assert "in best_response" in read_json(failure)["traceback"]
    monkeypatch.delenv("TEST_BREAK")
    assert cli(*arguments)[0] == 0
    assert started[2:] == ["runs/bad/quick/seed-0"]
    assert not failure.exists()


def test_a_full_disk_stops_the_sweep_with_its_reason(tmp_path, started, monkeypatch):
    def refuse(out, job, files):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("drgym.experiments.store.receive", refuse)
    with pytest.raises(OSError, match="No space"):
        sweep({"scenarios": [SCENARIO], "baselines": "all"}, tmp_path)
    assert len(started) == 1


def test_labels_stay_text_and_inside_the_folder(tmp_path, started):
    learners = [QUICK | {"name": name} for name in ("=1+1", "<script>")]
    out = tmp_path / "a/b/out"
    sweep(STUDY | {"scenarios": [SCENARIO | {"name": "../../x"}], "learners": learners}, out)
    assert all(path.is_relative_to(out) for path in contents(tmp_path))
    assert [row["learner"] for row in csv_rows(out)] == ["'=1+1", "<script>"]
    assert "<script>" not in (out / "report.html").read_text() + (out / "summary.md").read_text()


def test_saved_opponents_travel_with_the_job(tmp_path, started):
    drgym.train(SMALL, tmp_path / "rivals", recipe=TINY_PPO)
    learner = TINY_PPO | {"opponents": "rivals", "agent": 1}
    path = write_toml(tmp_path / "study.toml", STUDY | {"learners": [learner]})
    (run,) = sweep(path, tmp_path / "out").runs
    direct = drgym.train(SMALL, recipe=learner | {"opponents": str(tmp_path / "rivals")})
    assert run.scores["nash_conv"] == direct.metrics.nash_conv

    drgym.train(SMALL, tmp_path / "rivals", seed=1, recipe=TINY_PPO, overwrite=True)
    with pytest.raises(drgym.InputError, match="the opponents changed"):
        sweep(path, tmp_path / "out")
    shutil.rmtree(tmp_path / "rivals")
    assert drgym.evaluate(SMALL, tmp_path / "out" / run.folder).nash_conv == direct.metrics.nash_conv

    inside = STUDY | {"learners": [learner | {"opponents": str(tmp_path / "out" / run.folder)}]}
    with pytest.raises(drgym.InputError, match="holds the opponents"):
        sweep(inside, tmp_path / "out", overwrite=True)


@pytest.mark.parametrize(
    ("arguments", "ray"),
    [
        ("e.toml", False),
        ("e.toml --ray", "local"),
        ("--ray e.toml", "local"),
        ("--ray --workers 2 e.toml", "local"),
        ("e.toml --ray --json", "local"),
        ("--ray auto e.toml", "auto"),
        ("e.toml --ray 127.0.0.1:6379 --json", "127.0.0.1:6379"),
        ("--ray=ray://127.0.0.1:10001 e.toml", "ray://127.0.0.1:10001"),
    ],
)
def test_ray_takes_an_optional_address(cli, monkeypatch, arguments, ray):
    def echo(experiment, out, *, ray, **options):
        raise drgym.InputError(f"{experiment} {ray}")

    monkeypatch.setattr("drgym.experiments.sweep", echo)
    assert cli("sweep", *arguments.split())[2] == f"drgym: e.toml {ray}\n"


def test_without_ray_the_message_says_what_to_install(tmp_path, cli, monkeypatch):
    monkeypatch.setattr(cluster, "find_spec", lambda name: None)
    status, _, error = cli(
        "sweep", write_toml(tmp_path / "e.toml", STUDY), "--ray", "--out", tmp_path / "out"
    )
    assert status == 2
    assert "drgym[ray]" in error
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ray": "head"}, "is no address"),
        ({"ray": "127.0.0.1:port"}, "is no address"),
        ({"ray": "127.0.0.1:6379"}, "nothing answers"),
        ({"time_limit": 0}, "time_limit: is 0"),
        ({"workers": 0}, "workers: is 0"),
        ({"workers": driver.MAX_WORKERS + 1}, "workers: is"),
    ],
)
def test_bad_options_leave_nothing_behind(tmp_path, monkeypatch, options, message):
    def refuse(address, timeout):
        raise ConnectionRefusedError

    monkeypatch.setattr(cluster.socket, "create_connection", refuse)
    with pytest.raises(drgym.InputError, match=message):
        sweep(STUDY, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_job_outlives_its_worker_as_often_as_it_is_allowed_to(tmp_path, started):
    (job,) = make_plan(STUDY | {"run_reports": False}).jobs

    class Lost:
        def exchange(self, request):
            raise WorkerLostError("its node is gone")

        def close(self):
            pass

    for retries, status in ((1, "failed"), (2, "finished")):
        workers = iter([Lost(), Lost(), driver.LocalConnection(tmp_path)])
        Pool(tmp_path, partial(next, workers), threading.Event(), print, retries).run([job], 1)
        assert read_result(tmp_path, job).status == status
    assert not (tmp_path / job.folder / "report.html").exists()


def test_policies_that_react_are_ranked_by_exploitability(tmp_path, started):
    """The example of docs/collusion.md, in which only punishment makes the cartel's bids safe."""
    scenario = {"scenario": "supply_function/bid_grid", "metric": "relative_exploitability", "target": 1e-9}
    scenarios = [scenario | {"name": str(discount), "discount": discount} for discount in (0.95, 0.03)]
    result = sweep({"scenarios": scenarios, "baselines": ["cartel", "grim_trigger"]}, tmp_path)
    cartel, grim, _, impatient = result.runs
    assert cartel.relative_nash_conv == pytest.approx(grim.relative_nash_conv)
    assert [run.met_target for run in (cartel, grim, impatient)] == [False, True, False]
    assert [run.verdict for run in (cartel, grim)] == ["not_equilibrium", "collusion"]
    assert impatient.score / cartel.score == pytest.approx(0.074 / 0.2, rel=0.02)
    row = csv_rows(tmp_path)[1]
    assert (row["exploitability_is_exact"], row["discount"], row["verdict"]) == ("True", "0.95", "collusion")
    assert "collusion that punishment sustains" in (tmp_path / "summary.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("reason", [drgym.NoEquilibriumError, drgym.SolverError])
def test_a_missing_nash_breaks_no_table(tmp_path, started, cli, monkeypatch, reason):
    market_class = type(drgym.load(SMALL))
    find = market_class.find_equilibrium

    def without_nash(market, kind):
        if kind == "nash":
            raise reason("there is none today")
        return find(market, kind)

    monkeypatch.setattr(market_class, "find_equilibrium", without_nash)
    study = STUDY | {"learners": [TINY_PPO], "baselines": ["nash", "competitive"]}
    status, output, _ = cli("sweep", write_toml(tmp_path / "e.toml", study), "--out", tmp_path / "out")
    learned, competitive, nash = csv_rows(tmp_path / "out")
    assert (status, nash["status"], competitive["status"]) == (0, "undefined", "finished")
    assert float(learned["score"]) > 0 and learned["price_gap"] == "" and learned["nash_status"] != "found"
    assert "there is none today" in output
