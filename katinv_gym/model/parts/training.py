"""The part that tells learners about a problem."""

from collections.abc import Mapping
from typing import Any, ClassVar


class Training:
    # Changes to the default settings, by algorithm. "sb3" is for all of Stable-Baselines3's.
    tuned_settings: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    # Keywords that change how an agent is tested, and not what it was trained for.
    testing_keywords: ClassVar[tuple[str, ...]] = ()
