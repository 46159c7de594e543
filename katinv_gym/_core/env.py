"""The single env, under the name that EnvSpecs stored with release 0.1 have for it."""

from katinv_gym.envs.single import InventoryEnv as InventoryEnv
