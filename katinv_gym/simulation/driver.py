"""The compiled loop of a rollout. It calls kernels by pointer, so it compiles once for all."""

import threading
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from numba import types
from numba.core.errors import NumbaExperimentalFeatureWarning

from katinv_gym.checks import Floats, Singles
from katinv_gym.kernels.jit import allocating, compiled_for

_ROW, _ROWS, _SINGLES = types.float64[::1], types.float64[:, ::1], types.float32[:, ::1]
_STEP = types.void(_ROW, _ROWS, _SINGLES, _ROWS, _SINGLES, _ROWS)
_POLICY = types.void(_ROW, _SINGLES, _SINGLES)
_COMPILING = threading.Lock()


@allocating
def _drive(
    step: Callable[..., None],
    policy: Callable[..., None],
    constants: Floats,
    table: Floats,
    state: Floats,
    demand: Floats,
    observations: Singles,
    actions: Singles,
    out: Floats,
    totals: Floats,
) -> bool:
    flat_actions, flat_out, flat_totals = actions.ravel(), out.ravel(), totals.ravel()
    for t in range(len(demand)):
        policy(table, observations, actions)
        bad = False
        for i in range(len(flat_actions)):
            bad |= flat_actions[i] - flat_actions[i] != 0.0
        if bad:
            return False
        step(constants, state, actions, demand[t], observations, out)
        for i in range(len(flat_out)):
            flat_totals[i] += flat_out[i]
    return True


@cache
def _compiled_driver() -> Any:
    kernels = (types.FunctionType(_STEP), types.FunctionType(_POLICY))
    arrays = (_ROW, _ROW, _ROWS, types.float64[:, :, ::1], _SINGLES, _SINGLES, _ROWS, _ROWS)
    return compiled_for(_drive, (*kernels, *arrays))


def bind(step: Callable[..., None], policy: Callable[..., None]) -> Callable[..., bool]:
    """`_drive` for these two kernels. It returns False at an action that is not finite."""
    with _COMPILING, warnings.catch_warnings():
        warnings.simplefilter("ignore", NumbaExperimentalFeatureWarning)
        drive = _compiled_driver()
        compiled_for(step, _STEP.args)
        compiled_for(policy, _POLICY.args)
    # As dispatchers, not as C pointers, which would print an exception and go on.
    return partial(drive, step, policy)
