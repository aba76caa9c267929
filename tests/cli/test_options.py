from pathlib import Path

import typer
from typer.testing import CliRunner

from bsn_rx.cli.options import with_run_options
from bsn_rx.model.options import RunOptions


def test_a_command_gets_its_own_arguments_and_one_options_object():
    app, calls = typer.Typer(), []

    @app.command()
    @with_run_options
    def command(site: Path, options: RunOptions, frames: int = 7):
        calls.append((site, options, frames))

    def status(line):
        return CliRunner().invoke(app, line).exit_code

    assert status("a.toml") == 0
    assert status("b.toml --detector zf --frames 2 --state s.db") == 0
    assert status("c.toml --detector mmse") == 2
    assert calls == [
        (Path("a.toml"), RunOptions(detector="best"), 7),
        (Path("b.toml"), RunOptions(detector="zf", state=Path("s.db")), 2),
    ]
