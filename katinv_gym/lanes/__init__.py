"""Lanes are copies of one problem with their demand. Every env and rollout steps them."""

from katinv_gym.lanes.demand_stream import generator
from katinv_gym.lanes.lockstep import Lanes, check_lanes
from katinv_gym.lanes.render import RENDER_METADATA, render_lane

__all__ = ["RENDER_METADATA", "Lanes", "check_lanes", "generator", "render_lane"]
