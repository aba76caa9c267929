"""The flags that `simulate`, `replay` and `run` share."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from bsn_rx.model.options import RunOptions


def _file(purpose: str) -> Any:
    # An output need not be readable, and `open_outputs` gives the better error.
    return typer.Option(metavar="FILE", help=purpose, readable=False, show_default=False)


_FLAGS = {
    "detector": typer.Option(help="mrc and zf are the paper's detectors."),
    "readings": _file("Write the readings here instead of to stdout."),
    "readings_format": typer.Option(
        help="JSON lines, unless the file's name ends in .csv.", show_default=False
    ),
    "allocation": _file("Write the allocation recommended at the end, as CSV."),
    "statistics": _file("Write the mean SINR by detector, tag and subchannel, as CSV."),
    "summary": _file("Write the packets sent, delivered and lost, as one JSON object."),
    "report": _file("Write a report of the run as one HTML page."),
    "mqtt": typer.Option(
        metavar="URL", help="Also publish readings to mqtt://HOST[:PORT][/PREFIX]."
    ),
    "metrics": typer.Option(
        metavar="[HOST:]PORT", help="Serve Prometheus metrics, on loopback unless HOST is given."
    ),
    "web": typer.Option(
        metavar="[HOST:]PORT", help="Serve a live page, on loopback unless HOST is given."
    ),
    "realtime": typer.Option(
        "--realtime", help="Slow a simulation or replay to the pace of the air, to watch it."
    ),
    "state": _file("Keep statistics and assignments in this database, and resume from it."),
    "threads": typer.Option(
        min=1,
        metavar="N",
        help="Threads that decode the cells; by default, the processors that no radio needs.",
    ),
}


def with_run_options(command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer the shared flags in place of the command's `options: RunOptions` parameter."""
    shared = {
        name: field.replace(annotation=Annotated[field.annotation, _FLAGS[name]])
        for name, field in inspect.signature(RunOptions).parameters.items()
    }
    own = inspect.signature(command, eval_str=True).parameters
    parameters = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for parameter in (*own.values(), *shared.values())
        if parameter.name != "options"
    ]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        options = RunOptions(**{name: arguments.pop(name) for name in shared})
        command(**arguments, options=options)

    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
