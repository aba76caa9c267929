"""Runs a study. Every module here with a `main` function is one, under the module's name."""

import importlib
import logging
import pkgutil

import typer

from bsn_rx.lab import studies

if __name__ == "__main__":
    app = typer.Typer(help=studies.__doc__, no_args_is_help=True, add_completion=False)
    for found in pkgutil.iter_modules(studies.__path__):
        if not found.name.startswith("_"):
            module = importlib.import_module(f"{studies.__name__}.{found.name}")
            if hasattr(module, "main"):
                app.command(found.name)(module.main)
    logging.basicConfig(format="%(message)s")
    logging.getLogger(studies.__name__).setLevel(logging.INFO)
    app()
