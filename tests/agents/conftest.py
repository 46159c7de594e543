import gymnasium as gym
import pytest

from agents.two_suppliers import TwoSuppliers
from katinv_gym import env_ids, register_problem
from katinv_gym.model import registry


@pytest.fixture
def two_suppliers():
    """The problem's class, registered for one test, so that no other test meets its id."""
    register_problem(TwoSuppliers)
    yield TwoSuppliers
    del registry._kinds[TwoSuppliers.env_id], gym.registry[TwoSuppliers.env_id]
    assert TwoSuppliers.env_id not in env_ids()
