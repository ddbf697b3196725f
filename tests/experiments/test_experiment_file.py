import math
import re
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import drgym
from drgym.envs.policies import baseline_names
from drgym.experiments import sweep
from drgym.experiments.planning.jobs import folder_name
from drgym.experiments.planning.plan import make_plan
from tests.experiments.support import SMALL, write_toml

SIMPLE = {"scenarios": ["supply_function"], "learners": ["ppo"], "seeds": 2}


def listed(experiment):
    jobs = make_plan(experiment).jobs
    return [(job.condition.scenario, job.condition.name, job.seed, job.condition.target) for job in jobs]


def test_the_simple_form_is_a_product_with_files_beside_the_experiment(tmp_path):
    write_toml(tmp_path / "mine.toml", SMALL)
    document = {"scenarios": ["supply_function", "mine.toml"], "learners": ["ppo", "bandit"], "seeds": [3, 7]}
    assert listed(write_toml(tmp_path / "study.toml", document)) == [
        (scenario, learner, seed, None)
        for scenario in ("supply_function", "mine")
        for learner in ("ppo", "bandit")
        for seed in (3, 7)
    ]


def test_a_file_saved_on_windows_reads_the_same(tmp_path):
    clean = write_toml(tmp_path / "clean.toml", SIMPLE | {"format_version": 1})
    (tmp_path / "saved.toml").write_text(clean.read_text(), encoding="utf-8-sig", newline="\r\n")
    assert listed(tmp_path / "saved.toml") == listed(clean)


def test_learners_override_targets_and_seeds_and_keep_to_their_scenarios():
    experiment = {
        "scenarios": [
            {"name": "a", "scenario": SMALL, "target": 1e-5},
            {"name": "b", "scenario": drgym.load(SMALL), "target": 1e-4},
        ],
        "learners": [
            {"name": "loose", "target": 0.1, "scenarios": "b", "seeds": [9]},
            {"name": "loose", "arrangement": "independent", "scenarios": ["a"]},
            {"learner": "bandit", "target": {"a": 0.5}},
        ],
        "seeds": 1,
    }
    assert listed(experiment) == [
        ("a", "loose", 0, 1e-5),
        ("a", "bandit", 0, 0.5),
        ("b", "loose", 9, 0.1),
        ("b", "bandit", 0, 1e-4),
    ]
    assert make_plan(experiment).jobs[0].condition.recipe.arrangement == "independent"


def test_files_in_overrides_are_read_from_beside_the_experiment_and_inlined(tmp_path):
    (tmp_path / "customers.csv").write_text("linear,coefficient\n1,2\n3,4\n5,6\n")
    entry = {"scenario": "supply_function", "overrides": {"customers": {"file": "customers.csv"}}}
    plan = make_plan(write_toml(tmp_path / "study.toml", SIMPLE | {"scenarios": [entry]}))
    document = plan.jobs[0].condition.document
    assert tomllib.loads(document)["customers"]["coefficient"] == [2, 4, 6]
    assert "customers.csv" not in document


def test_baselines_run_where_their_market_has_them():
    scenarios = ["supply_function", "aggregator_auction"]
    assert [job[:2] for job in listed({"scenarios": scenarios, "baselines": "all"})] == [
        (scenario, name) for scenario in scenarios for name in baseline_names(drgym.load(scenario))
    ]
    assert [job[:2] for job in listed({"scenarios": scenarios, "baselines": ["cartel", "nash"]})] == [
        ("supply_function", "nash"),
        ("supply_function", "cartel"),
        ("aggregator_auction", "nash"),
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 3}, "unknown key 'seed'; did you mean 'seeds'?"),
        ({"format_version": 2}, "format_version: is 2"),
        ({"market": "supply_function"}, "is a scenario"),
        ({"seeds": 0}, "seeds: is 0"),
        ({"seeds": 10**12}, "seeds: is 1,000,000,000,000"),
        ({"seeds": True}, "seeds: is True"),
        ({"seeds": []}, "seeds: "),
        ({"seeds": [1, 1]}, "seeds: has 1 more than once"),
        ({"seeds": [-1]}, "seeds[0]: "),
        ({"seeds": [0.5]}, "seeds[0]: "),
        ({"seeds": 60_000, "learners": ["ppo", "sac"]}, "120,000 runs is past the limit"),
        ({"scenarios": []}, "scenarios: "),
        ({"scenarios": [3]}, "scenarios[0]: should be a table"),
        ({"scenarios": ["suply_function"]}, "did you mean 'supply_function'?"),
        ({"scenarios": ["absent.toml"]}, "absent.toml"),
        ({"scenarios": ["supply_function"] * 2}, "scenarios[1]: another is also called"),
        ({"scenarios": [{"scenario": SMALL, "targte": 1}]}, "did you mean 'target'?"),
        ({"scenarios": [{"scenario": SMALL, "target": math.nan}]}, "scenarios[0].target: "),
        ({"scenarios": [{"scenario": SMALL, "name": " "}]}, "scenarios[0].name: is blank"),
        ({"scenarios": [{"scenario": SMALL, "overrides": {"deficti": 1}}]}, "did you mean 'deficit'?"),
        ({"learners": []}, "learners: is missing"),
        ({"learners": ["ppo", "pop"]}, "learners[1] on 'supply_function': recipe: learner: "),
        ({"learners": ["ppo", {"epochs": 3}]}, "already called 'ppo'"),
        ({"learners": [{"learning_rat": 1}]}, "did you mean 'learning_rate'?"),
        ({"learners": [{"scenario": "x"}]}, "did you mean 'scenarios'?"),
        ({"learners": [{"updates": 0}]}, "recipe: updates: "),
        ({"learners": [{"target": -1}]}, "learners[0].target: is -1"),
        ({"learners": [{"target": {"supply": 1}}]}, "learners[0].target: no scenario is called 'supply'"),
        ({"learners": [{"scenarios": ["supply_functions"]}]}, "did you mean 'supply_function'?"),
        ({"learners": [{"opponents": "nsah"}]}, "did you mean 'nash'?"),
        ({"learners": ["bandit"], "scenarios": ["aggregator_auction"]}, "bandit needs a repeated game"),
        ({"baselines": ["randon"]}, "did you mean 'random'?"),
        ({"baselines": "all", "learners": [{"name": "nash"}]}, "already called 'nash'"),
        (
            {"baselines": "cartel", "learners": [], "scenarios": ["supply_function", "aggregator_auction"]},
            "no learner or baseline runs on 'aggregator_auction'",
        ),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(tmp_path, change, message):
    path = write_toml(tmp_path / "study.toml", SIMPLE | change)
    with pytest.raises(drgym.InputError, match=rf"(?s)study\.toml: .*{re.escape(message)}"):
        sweep(path, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_scenario_with_python_functions_is_refused():
    scenario = SMALL | {"customers": {"count": 3, "cost": lambda q: q**2}}
    with pytest.raises(drgym.InputError, match=r"scenarios\[0\].*Python function"):
        make_plan(SIMPLE | {"scenarios": [{"scenario": scenario}]})


AWKWARD = [
    "..",
    "../..",
    "/etc",
    "a/b",
    "a-b",
    "a b",
    "A B",
    "a\\b",
    "nul",
    "NUL",
    "é",
    "è",
    "x" * 60,
    "x" * 61,
]


@given(st.sets(st.text(min_size=1), max_size=5))
def test_labels_give_safe_and_distinct_folder_names(more):
    labels = {*AWKWARD, *more}
    names = {folder_name(label) for label in labels}
    assert len(names) == len(labels)
    assert all(re.fullmatch(r"[a-z0-9_][a-z0-9_-]{0,60}", name) and name != "nul" for name in names)
