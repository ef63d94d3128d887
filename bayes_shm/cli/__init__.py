"""The `bayes-shm` command: a thin layer over the library, which each subcommand imports only as far as it needs."""

from bayes_shm.cli._app import main

__all__ = ["main"]
