"""The `hil` command. Each command has a module here, which imports what it needs when it runs."""

import importlib
import os
import signal
import sys
from collections.abc import Sequence

import typer

from hil._errors import BadInput, NodeFailure

_COMMANDS = (
    "run",
    "init",
    "estimate",
    "pilots",
    "solve",
    "complete",
    "replay",
    "sweep",
    "reproduce",
    "node",
    "air",
    "keys",
    "doctor",
    "calibrate",
    "firmware",
)


def _app() -> typer.Typer:
    app = typer.Typer(
        help="Spectrum sharing between a MIMO radar and a MIMO link, simulated or over the air.",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(lambda: None)
    for name in _COMMANDS:
        app.command(name)(importlib.import_module(f"hil._cli.{name}").command)
    return app


def _exit_code(error: Exception) -> int | None:
    """The exit code of a failure that users are meant to meet; None for a fault of ours."""
    if isinstance(error, BadInput | OSError):
        return 2
    if isinstance(error, NodeFailure):
        return 4
    from solver import Infeasible

    return 3 if isinstance(error, Infeasible) else None


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command and exit with its code."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # A notebook hands this down, and Matplotlib will not import where that backend is missing.
    if "inline" in os.environ.get("MPLBACKEND", ""):
        del os.environ["MPLBACKEND"]
    try:
        _app()(args=arguments, prog_name="hil")
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:
        code = _exit_code(error)
        if code is None:
            raise
        print(*getattr(error, "__notes__", ()), f"hil: {error}", sep="\n", file=sys.stderr)
        sys.exit(code)
