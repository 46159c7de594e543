"""The `katinv` command."""

from katinv_cli.entry import main

__all__ = ["main"]
