"""Renders one lane's state as a line of text or as a picture."""

import math
from functools import cache
from typing import Any

import numpy as np

from katinv_gym import checks
from katinv_gym.checks import Floats
from katinv_gym.kernels.coding import COST, DEMAND, FILLED, ORDERED
from katinv_gym.lanes.lockstep import Lanes
from katinv_gym.model.parts import Pictures, TreePictures, require

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}
_COLOURS = ("#0072B2", "#D55E00", "#56B4E9", "#009E73", "#555555", "#E69F00")
_MOST_LABELLED = (10, 5)  # Rows and columns of nodes that have room for their figures.


def check_render_mode(mode: str | None) -> str | None:
    """Return the render mode, or refuse one that the envs lack."""
    return mode and checks.choice("render_mode", mode, RENDER_METADATA["render_modes"])


def render_lane(mode: str | None, lanes: Lanes, lane: int, out: Floats) -> Any:
    """Return a lane as text or as an RGB array, given the output of its last step."""
    if mode is None:
        return None
    state = lanes.started_state("render()")[lane]
    levels = require(lanes.problem, Pictures, "to render it").levels(state)
    bars = {name.replace("_", " "): value for name, value in levels.items()}
    bars |= {"ordered": out[ORDERED], "demand": out[DEMAND], "unfilled": out[DEMAND] - out[FILLED]}
    title = f"{lanes.problem.env_id}  step {lanes.steps}  cost {out[COST]:.5g}"
    if mode == "ansi":
        return "  ".join([title, *(f"{name} {value:.5g}" for name, value in bars.items())]) + "\n"
    if isinstance(lanes.problem, TreePictures):
        shipped = out[lanes.problem.columns["shipped"]]
        return _tree_picture(title, lanes.problem, state, shipped)
    return _picture(title, bars, lanes.problem.units[0])


@cache
def _font() -> Any:
    from PIL import ImageFont

    return ImageFont.load_default(16)


def _picture(title: str, bars: dict[str, float], unit: float) -> Any:
    """Draw a bar for each quantity, on an axis of at least four times `unit`."""
    from PIL import Image, ImageDraw

    image = Image.new("RGB", (512, 288), "white")
    pen = ImageDraw.Draw(image)
    pen.text((16, 12), title, fill="black", font=_font())
    # The axis doubles when it must, so that bars compare from frame to frame.
    full = 4 * unit * 2 ** math.ceil(math.log2(max(max(bars.values()) / (4 * unit), 1.0)))
    for row, ((name, value), colour) in enumerate(zip(bars.items(), _COLOURS, strict=True)):
        top, end = 52 + 38 * row, 110 + 310 * max(value, 0.0) / full
        pen.text((16, top + 3), name, fill="black", font=_font())
        pen.rectangle((110, top, 420, top + 24), fill="#EEEEEE")
        if value > 0:
            pen.rectangle((110, top, end, top + 24), fill=colour)
        pen.text((430, top + 3), f"{value:.5g}", fill="black", font=_font())
    return np.array(image)


def _tree_picture(title: str, problem: TreePictures, state: Floats, shipped: Floats) -> Any:
    """Draw each node with its net stock, and each link with its last shipment."""
    from PIL import Image, ImageDraw

    image = Image.new("RGB", (640, 400), "white")
    pen = ImageDraw.Draw(image)
    pen.text((16, 12), title, fill="black", font=_font())
    pen.text((16, 374), "boxes: node and net stock; links: shipped", fill="#555555", font=_font())
    places = np.array(problem.node_places()) * (600, 320) + (36, 44)
    stocks = problem.node_stocks(state)
    labelled = (
        np.unique(places[:, 0], return_counts=True)[1].max() <= _MOST_LABELLED[0]
        and len(np.unique(places[:, 0])) <= _MOST_LABELLED[1]
    )
    across, down = (36, 12) if labelled else (2, 2)
    for place, supplier, units in zip(places, problem.suppliers, shipped, strict=True):
        source = places[supplier] + (across, 0) if supplier >= 0 else np.array([4, place[1]])
        end = place - (across, 0)
        pen.line([*source, *end], fill="#999999", width=3 if units and labelled else 1)
        if labelled:
            label = tuple(0.35 * source + 0.65 * end)
            text = f"{units:g}"
            pen.text(label, text, "black", _font(), "mm", stroke_width=3, stroke_fill="white")
    for node, ((x, y), stock) in enumerate(zip(places, stocks, strict=True)):
        fill, ink = ("#8A3B00", "white") if stock < 0 else ("#CFE8F7", "black")
        pen.rectangle((x - across, y - down, x + across, y + down), fill, "black")
        if labelled:
            pen.text((x, y), f"{node}: {stock:g}", ink, _font(), "mm")
    return np.array(image)
