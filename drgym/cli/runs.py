"""Commands that make and read run folders: train, evaluate, exploitability and deviate."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from drgym.cli.markets import print_metrics
from drgym.cli.options import AsJson, Changes, Days, Scenario, Seed, parse_changes
from drgym.cli.output import print_json, print_notes, print_table, print_text

if TYPE_CHECKING:
    from drgym.envs.policies import PolicyLike
    from drgym.markets.base import Market

RunFolder = Annotated[
    Path, typer.Argument(help="A run folder. Trust it: policies are pickles.", show_default=False)
]
AnyPolicy = Annotated[
    str,
    typer.Argument(
        help="A run folder or, with --scenario, also a Stable-Baselines3 .zip or a baseline. Trust it: "
        "policies are pickles.",
        metavar="POLICY",
        show_default=False,
    ),
]
PlayedOn = Annotated[str | None, typer.Option(help="A preset or TOML file. By default the run's.")]
Normalize = Annotated[Path | None, typer.Option(help="For a .zip: the VecNormalize saved in its training.")]
FrameStack = Annotated[int | None, typer.Option(min=1, help="For a .zip: the n_stack of its VecFrameStack.")]
RecipeChanges = Annotated[
    list[str] | None,
    typer.Option(
        "--recipe", metavar="KEY=VALUE", help="Change a training setting, such as learning_rate=1e-3."
    ),
]
Episodes = Annotated[int | None, typer.Option(min=1, help="Episodes to draw, if anything is random.")]
Sample = Annotated[bool, typer.Option("--sample", help="Sample a model's actions; do not take their mean.")]
Steps = Annotated[int | None, typer.Option(min=1, help="Agent-steps to train for, in place of the recipe's.")]


def train(
    scenario: Scenario,
    seed: Seed = 0,
    out: Annotated[Path | None, typer.Option(help="The run folder. By default a new one in runs/.")] = None,
    learner: Annotated[
        str | None,
        typer.Option(
            help="finite_difference, ppo, sb3_ppo, sac, td3, q_learning, best_response, bandit or an "
            "installed one. The default depends on the game."
        ),
    ] = None,
    arrangement: Annotated[str | None, typer.Option(help="shared (default), independent or single.")] = None,
    opponents: Annotated[
        str | None,
        typer.Option(help="Whom a single learner faces: a baseline (default nash) or a run folder."),
    ] = None,
    agent: Annotated[int | None, typer.Option(help="Which agent a single learner plays (default 0).")] = None,
    steps: Steps = None,
    recipe: RecipeChanges = None,
    changes: Changes = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the run in --out, or read it if finished.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run in --out.")] = False,
    as_json: AsJson = False,
) -> None:
    """Train bidders, and see how far they end from equilibrium."""
    from drgym.errors import InputError
    from drgym.loading import load
    from drgym.reports.scores import score_table

    market = load(scenario, parse_changes(changes))
    if out is None and (resume or overwrite):
        raise InputError("--resume and --overwrite need --out, to say which run is meant")
    from drgym import training

    given = {
        "learner": learner,
        "arrangement": arrangement,
        "opponents": opponents,
        "agent": agent,
        "steps": steps,
    }
    settings: dict[str, Any] = parse_changes(recipe) | {
        key: value for key, value in given.items() if value is not None
    }
    folder = out or _new_folder(scenario, seed)
    run = training.train(
        market, folder, seed=seed, recipe=settings, resume=resume, overwrite=overwrite, progress=True
    )
    if as_json:
        print_json(run.to_dict())
        return
    print_text(run.verdict.sentence)
    if run.advice:
        print_text(run.advice)
    print()
    print_table(score_table(run.scores, with_summary=False))
    print_notes(dict.fromkeys([*run.metrics.notes, *run.verdict.exploitability.notes]))
    print(f"Learner: {run.recipe.learner}, {run.history[-1]['steps']:,} agent-steps in {run.seconds:.0f} s")
    print(f"Report: {folder / 'report.html'}")


def evaluate(
    folder: AnyPolicy,
    scenario: PlayedOn = None,
    episodes: Episodes = None,
    seed: Seed = 0,
    normalize: Normalize = None,
    frame_stack: FrameStack = None,
    sample: Sample = False,
    day: Days = None,
    csv: Annotated[Path | None, typer.Option(help="Write a row of scores for each episode or day.")] = None,
    report: Annotated[
        Path | None, typer.Option(help="Write a page with charts of the first episode.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Play a saved run, a model or a baseline, and score it."""
    from drgym.evaluation import rollout

    market = _market_of(folder, scenario)
    with _given(folder, normalize, frame_stack) as played:
        metrics = rollout.evaluate(
            market, played, episodes=episodes, seed=seed, deterministic=not sample, days=day or None
        )
    name = "learned" if Path(folder).exists() else folder
    if csv is not None:
        from drgym.reports.spreadsheet import write_records

        write_records(csv, metrics.by_episode)
    if report is not None:
        from drgym.reports.run_report import write_episode_report

        write_episode_report(report, name, metrics)
    print_metrics(name, metrics, as_json)


def exploitability(
    policy: AnyPolicy,
    scenario: PlayedOn = None,
    discount: Annotated[
        float | None, typer.Option(help="Repeat a repeated game for ever, and give gains per round.")
    ] = None,
    episodes: Episodes = None,
    seed: Seed = 0,
    agent: Annotated[list[int] | None, typer.Option(help="Examine this agent only. May be repeated.")] = None,
    effort: Annotated[
        float, typer.Option(help="Multiplies the search's budget; more never finds less.")
    ] = 1.0,
    normalize: Normalize = None,
    frame_stack: FrameStack = None,
    sample: Sample = False,
    as_json: AsJson = False,
) -> None:
    """Find what each agent can gain against reacting rivals."""
    from drgym.evaluation.exploitability import exploitability
    from drgym.reports.scores import exploitability_table

    market = _market_of(policy, scenario)
    with _given(policy, normalize, frame_stack) as played:
        found = exploitability(
            market,
            played,
            discount=discount,
            episodes=episodes,
            seed=seed,
            agents=agent or None,
            deterministic=not sample,
            effort=effort,
            progress=True,
        )
    if as_json:
        print_json(found.to_dict())
        return
    print_table(exploitability_table(found))
    print_notes(found.notes)


@contextmanager
def _given(policy: str, normalize: Path | None, frame_stack: int | None) -> Iterator["PolicyLike"]:
    """The policy with its wrappers. Advice on those names the flags, in place of Python's arguments."""
    from drgym.envs.policies import model_policy
    from drgym.errors import InputError

    wrapped = normalize is not None or frame_stack is not None
    if wrapped and Path(policy).is_dir():
        raise InputError("--normalize and --frame-stack are for a model's .zip; a run folder has its own")
    try:
        yield model_policy(policy, normalize=normalize, frame_stack=frame_stack) if wrapped else policy
    except InputError as error:
        message = re.sub(r"drgym\.model_policy\(model, frame_stack=(\d+)\)", r"--frame-stack \1", str(error))
        message = re.sub(
            r", as in drgym\.model_policy\(model, normalize=.*", " with --normalize FILE", message
        )
        message = message.replace("and frame_stack if", "and --frame-stack if")
        raise InputError(message) from None


def _market_of(policy: str, scenario: str | None) -> "Market":
    from drgym.errors import InputError
    from drgym.loading import load

    if scenario is not None:
        return load(scenario)
    if not Path(policy).is_dir():
        raise InputError(f"{policy}: is not a run folder; give one, or say with --scenario where it plays")
    from drgym import training

    return training.load_market(policy)


def deviate(
    folder: RunFolder,
    agent: Annotated[int, typer.Option(help="The agent that deviates.")] = 0,
    seed: Seed = 0,
    steps: Steps = None,
    recipe: RecipeChanges = None,
    as_json: AsJson = False,
) -> None:
    """Train one agent afresh against a run's other agents."""
    from drgym import training
    from drgym.reports.page import Block, write_page
    from drgym.training.deviation import deviation_table
    from drgym.training.forced_deviation import forced_figure, forced_verdict
    from drgym.training.runs.folder import DEVIATIONS
    from drgym.training.stored import write_document

    market = training.load_market(folder)
    settings = parse_changes(recipe) | ({} if steps is None else {"steps": steps})
    deviation = training.deviate(market, folder, agent=agent, seed=seed, recipe=settings, progress=True)
    table = deviation_table(market, deviation)
    blocks: list[Block] = [table]
    if deviation.forced is not None:
        blocks.append(forced_figure(market, deviation.forced, agent))
    page = folder / DEVIATIONS / f"{market.agents[agent]}-seed{seed}.html"
    write_document(page.with_suffix(".json"), deviation.to_dict())
    write_page(
        page, "Against reacting rivals", "One agent deviates while the others keep their policies.", blocks
    )
    if as_json:
        print_json(deviation.to_dict())
        return
    print_table(table)
    if deviation.forced is not None:
        print_text(forced_verdict(deviation.forced))
    print(f"Report: {page}")


def _new_folder(scenario: str, seed: int) -> Path:
    stem = re.sub(r"\W+", "_", Path(scenario).stem if Path(scenario).suffix else scenario)
    folder, attempt = Path("runs", f"{stem}-seed{seed}"), 1
    while folder.exists():
        attempt += 1
        folder = Path("runs", f"{stem}-seed{seed}-{attempt}")
    return folder
