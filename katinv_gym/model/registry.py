"""The register of problems by env id."""

import copy
import dataclasses
import importlib
import importlib.util
import inspect
import sys
from typing import Any, Protocol, TypeAlias, TypeVar

import gymnasium as gym
from gymnasium.envs.registration import parse_env_id

from katinv_gym import checks
from katinv_gym.checks import InputError
from katinv_gym.kernels.jit import is_compiled
from katinv_gym.model.problem import Problem


class Sb3VecEnv(Protocol):
    """A vector env of Stable-Baselines3, which is not derived from Gymnasium's."""

    def get_attr(self, attr_name: str, /) -> list[Any]:
        """Return an attribute of each env."""


# What stands for a problem in public functions: an env of any sort, an env's name, or the problem.
EnvLike: TypeAlias = gym.Env[Any, Any] | gym.vector.VectorEnv | Sb3VecEnv | Problem | str

Kind = TypeVar("Kind", bound=type[Problem])

_OURS = "katinv/"
_kinds: dict[str, type[Problem]] = {}
_named_modules: dict[str, str] = {}  # By id: the module that the user gave as module:id.


def _refuse_incomplete(kind: Any) -> None:
    if not (isinstance(kind, type) and issubclass(kind, Problem)):
        raise InputError(f"register_problem takes a class derived from Problem, got {kind!r}")
    required = ("env_id", "parts", "start_kernel", "step_kernel")
    lacking = [name for name in required if not hasattr(kind, name)]
    if lacking := lacking + sorted(kind.__abstractmethods__):
        raise InputError(f"{kind.__name__} lacks {', '.join(lacking)}")
    for name in ("start_kernel", "step_kernel"):
        if not is_compiled(getattr(kind, name)):
            raise InputError(
                f"{kind.__name__}.{name} needs the decorator katinv_gym.kernels.kernel"
            )
    try:
        well_formed = ":" not in kind.env_id and parse_env_id(kind.env_id)[2] is not None
    except (gym.error.Error, TypeError):
        well_formed = False
    if not well_formed:
        raise InputError(f"env_id must look like 'Perishable-v0', got {kind.env_id!r}")
    fields = {field.name for field in dataclasses.fields(kind)}
    written = {name for name in inspect.get_annotations(kind) if not hasattr(Problem, name)}
    if "__dataclass_fields__" not in vars(kind) and written - fields - set(required):
        raise InputError(
            f"{kind.__name__} needs @dataclass(frozen=True, eq=False, kw_only=True), which makes "
            "its fields keywords"
        )


def register_problem(kind: Kind) -> Kind:
    """Give a problem its single and vector env under its `env_id`. It also works as a decorator."""
    _refuse_incomplete(kind)
    env_id, before = kind.env_id, _kinds.get(kind.env_id)
    if before is None and env_id in gym.registry:
        raise InputError(f"the id {env_id} is taken by another Gymnasium env")
    # The same class comes again when a notebook's cell or a module is run again.
    if before and (before.__module__, before.__qualname__) != (kind.__module__, kind.__qualname__):
        raise InputError(f"the id {env_id} is taken by {before.__module__}.{before.__qualname__}")
    _kinds[env_id] = kind
    if before is None:
        # The env checks its own input and call order, faster than the wrappers would.
        gym.register(
            env_id,
            entry_point="katinv_gym:InventoryEnv",
            vector_entry_point="katinv_gym:InventoryVectorEnv",
            kwargs={"env_id": env_id},
            order_enforce=False,
            disable_env_checker=True,
        )
    return kind


def env_ids() -> list[str]:
    """Every id that `import katinv_gym` registers, and then any from `register_problem`."""
    return list(_kinds)


def short_name(env_id: str) -> str:
    """Ours without the namespace and the version. An outside id stays whole."""
    return env_id.removeprefix(_OURS).rpartition("-v")[0] if env_id.startswith(_OURS) else env_id


def registered_type(name: str) -> type[Problem] | None:
    """The class behind an id, or a short form of it. Without a version it means the newest."""
    for kind in reversed(_kinds.values()):
        forms = {kind.env_id, kind.env_id.removeprefix(_OURS)}
        if name in forms or name in {form.rpartition("-v")[0] for form in forms}:
            return kind
    return None


def import_named(module: str) -> None:
    """Import a module that the user has named, so that it registers its problems."""
    if module in sys.modules:
        return
    try:
        found = importlib.util.find_spec(module)
    except (ImportError, ValueError):
        found = None
    if found is None:
        raise InputError(f"no module {module!r} here or among the installed packages")
    before = set(_kinds)
    importlib.import_module(module)
    _named_modules.update(dict.fromkeys(set(_kinds) - before, module))


def home_module(env_id: str) -> str:
    """The module to import, in another process, to have this id there."""
    return _named_modules.get(env_id, problem_type(env_id).__module__)


def problem_type(env: str) -> type[Problem]:
    """As `registered_type`. `module:id` imports the module first, as `gym.make` does."""
    module, _, name = str(env).rpartition(":")
    if module:
        import_named(module)
    if kind := registered_type(name):
        return kind
    raise checks.unknown("env", name, map(short_name, _kinds))


def require_registered(env_id: str, stored: str) -> None:
    """For an id from a stored file, which never gets a module imported."""
    if registered_type(env_id) is None:
        raise InputError(
            f"{stored} is for {env_id!r}, which is not registered: import the module that has it "
            "first (on the command line, with module:id or --import module)"
        )


def instances(env: str) -> dict[str, dict[str, Any]]:
    """An env's named instances, each with its keywords."""
    named = problem_type(env).instances
    return {name: copy.deepcopy(dict(keywords)) for name, keywords in named.items()}


def problem_of(env: EnvLike) -> Problem:
    """The problem of an env (single, vector or SB3's), of a name, or the problem itself."""
    if isinstance(env, Problem):
        return env
    if isinstance(env, str):
        return problem_type(env)()
    inner = getattr(env, "unwrapped", env)
    problems = [getattr(inner, "problem", None)]
    if problems[0] is None and hasattr(inner, "get_attr"):
        problems = [getattr(one, "problem", None) for one in inner.get_attr("unwrapped")]
    first = problems[0]
    if not isinstance(first, Problem):
        raise InputError(f"expected a katinv env, got {type(inner).__name__}")
    if any(getattr(other, "key", "") != first.key for other in problems):
        raise InputError(f"the envs of this {type(inner).__name__} are different problems")
    return first
