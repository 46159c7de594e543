"""Copies of one problem with their demand. Every env and rollout steps these."""

from katinv_gym.lanes.feed import generator
from katinv_gym.lanes.render import RENDER_METADATA, render_lane
from katinv_gym.lanes.together import Lanes, check_lanes

__all__ = ["RENDER_METADATA", "Lanes", "check_lanes", "generator", "render_lane"]
