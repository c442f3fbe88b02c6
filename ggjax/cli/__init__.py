"""The `ggjax` command. Nothing here imports JAX or pandas until a command needs them."""

from ggjax.cli._main import main

__all__ = ["main"]
