"""What to tell the user of a run that ended far from equilibrium."""

from drgym.markets.base import Market
from drgym.training.learners.recipes import make_recipe
from drgym.training.learners.registry import LEARNERS
from drgym.training.recipe import Recipe

NEAR, FAR, LEAST_CUT = 1e-3, 1e-2, 20
"""Between the first two, a score is far unless it has fallen by the third as a factor."""
ROUNDING = 1e-9
MORE = 4


def advice_on(
    market: Market, recipe: Recipe, measure: str, score: float, untrained: float | None
) -> str | None:
    """For a `score` that is a share of payments, and the untrained policy's if it is known. None if near."""
    is_worse = untrained is not None and score > untrained + ROUNDING
    has_fallen = untrained is None or score <= untrained / LEAST_CUT
    if not is_worse and score <= (FAR if has_fallen else NEAR):
        return None
    before = "" if untrained is None else f", from {untrained:.1e} before training"
    where = "worse than it began" if is_worse else "far from equilibrium"
    return f"The run ended {where}: its {measure} is {score:.1e}{before}. {_remedy(market, recipe, is_worse)}"


def _remedy(market: Market, recipe: Recipe, is_worse: bool) -> str:
    default, own = make_recipe(market), f"--learner {recipe.learner} --recipe"
    if recipe.arrangement != "single" and recipe.learner != default.learner:
        first = (
            f"Try this game's default learner, {default.learner}, by giving no learner and no settings; or"
        )
    elif recipe.arrangement == "shared" and default.refinements and not recipe.refinements:
        first = (
            "Try the default recipe, which ends by refining each agent's actions, by giving no settings; or"
        )
    else:
        first = "Try"
    if recipe.refinements:
        return (
            f"{first} another seed, or more refinements (--recipe refinements={MORE * recipe.refinements})."
        )
    if is_worse and recipe.learner in LEARNERS and "learning_rate" in LEARNERS[recipe.learner].reads:
        slower = f"{own} learning_rate={recipe.learning_rate / MORE:.2g}"
        return f"{first} a lower learning rate ({slower})."
    if is_worse:
        return f"{first} other settings of {recipe.learner}, as a longer run may only go further astray."
    longer = f"--steps {MORE * recipe.steps}" if recipe.steps else f"{own} updates={MORE * recipe.updates}"
    return f"{first} a longer run ({longer})."
