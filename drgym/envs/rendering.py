"""Text and RGB views of an episode: the prices so far and each agent's latest quantity."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.errors import InputError

RENDER_MODES = ["human", "ansi", "rgb_array"]
RENDER_FPS = 4
MOST_AGENTS_LISTED = 30
MOST_COPIES_DRAWN = 16

Image = NDArray[np.uint8]
Frame = str | Image | None


def render_metadata() -> dict[str, Any]:
    return {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}


class Renderer:
    """Remembers what it must show of the first copies of a game. With no mode it does nothing."""

    def __init__(self, mode: str | None, title: str, agents: Sequence[str], num_envs: int = 1) -> None:
        self.mode = mode
        self._title = title
        self._agents = agents
        self._shape = (num_envs, len(agents))
        self._drawn = min(num_envs, MOST_COPIES_DRAWN)
        self.reset()

    @property
    def mode(self) -> str | None:
        return self._mode

    @mode.setter
    def mode(self, mode: str | None) -> None:
        if mode is not None and mode not in RENDER_MODES:
            raise InputError(f"render_mode: is {mode!r}; choose from {', '.join(RENDER_MODES)}")
        self._mode = mode

    def reset(self) -> None:
        self._prices: list[Array] = []
        self._quantities = np.zeros((self._drawn, len(self._agents)))

    def record(self, info: Mapping[str, Array]) -> None:
        if self._mode is None:
            return
        self._prices.append(np.broadcast_to(info["price"], self._shape)[: self._drawn, 0])
        self._quantities = np.broadcast_to(info["quantity"], self._shape)[: self._drawn]
        if self.mode == "human":
            self.render()

    def render(self) -> Frame:
        """The first copy."""
        if self.mode == "rgb_array":
            return self._image(0)
        if self.mode == "ansi":
            return self._text()
        if self.mode == "human":
            print(self._text())
        return None

    def images(self) -> list[Image]:
        """One for each copy, up to MOST_COPIES_DRAWN."""
        return [self._image(env) for env in range(self._drawn)]

    def images_by_slot(self, slots: int) -> list[Image]:
        """Each slot's copy. Those past MOST_COPIES_DRAWN are blank."""
        images, copies = self.images(), self._shape[0]
        images += [np.full_like(images[0], 255)] * (copies - self._drawn)
        return [image for image in images for _ in range(slots // copies)]

    def _text(self) -> str:
        if not self._prices:
            return f"{self._title}: before the first step"
        lines = [f"{self._title}: step {len(self._prices)}, price {self._prices[-1][0]:.6g}"]
        shown = zip(self._agents[:MOST_AGENTS_LISTED], self._quantities[0], strict=False)
        lines += [f"  {agent:<14} quantity {quantity:.6g}" for agent, quantity in shown]
        if len(self._agents) > MOST_AGENTS_LISTED:
            lines.append(f"  and {len(self._agents) - MOST_AGENTS_LISTED} more")
        return "\n".join(lines)

    def _image(self, env: int) -> Image:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6.4, 3.2), dpi=100)
        figure.suptitle(self._title)
        prices, quantities = figure.subplots(1, 2, gridspec_kw={"bottom": 0.16, "wspace": 0.4, "right": 0.97})
        prices.plot(range(1, len(self._prices) + 1), [step[env] for step in self._prices], marker=".")
        prices.set(xlabel="step", ylabel="price", xlim=(0, len(self._prices) + 1))
        quantities.stairs(self._quantities[env], np.arange(len(self._agents) + 1) - 0.5, fill=True)
        quantities.set(xlabel="agent", ylabel="quantity")
        for axes in (prices, quantities):
            axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        canvas: Any = FigureCanvasAgg(figure)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba(), dtype=np.uint8)[..., :3].copy()
