"""Find out, while it plays, whether a user's code remembers or draws, and from then on play it rightly.

The code is first taken for a function of the observation. Once a call changes something that it can reach,
or moves a random generator, or answers one observation in two ways, the work starts again with that known.
"""

from drgym.envs.policies.watching.scope import watching
from drgym.envs.policies.watching.watched import Watched

__all__ = ["Watched", "watching"]
