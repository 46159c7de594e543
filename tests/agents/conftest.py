import pytest

from agents.two_suppliers import TwoSuppliers
from katinv_gym import register_problem


@pytest.fixture
def two_suppliers():
    """The problem's class, registered for one test, so that no other test meets its id."""
    return register_problem(TwoSuppliers)
