"""The `hil` command. Each command has a module here, which imports what it needs when it runs."""

import functools
import importlib
import os
import signal
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from hil._cli.repeats import RepeatCheckingCommand
from hil._errors import BadInput, NodeFailure
from hil._formats.files import typed_path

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
    "restore",
)


def _app() -> typer.Typer:
    app = typer.Typer(
        help="Spectrum sharing between a MIMO radar and a MIMO link, simulated or over the air.",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback(invoke_without_command=True)(_options)
    for name in _COMMANDS:
        command = importlib.import_module(f"hil._cli.{name}").command
        summary = command.__doc__.splitlines()[0]
        app.command(name, cls=RepeatCheckingCommand, short_help=summary)(_with_notes(command))
    return app


def _options(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if version:
        from importlib import metadata

        print(f"radcom-hil {metadata.version('radcom-hil')}")
        raise typer.Exit


def _with_notes(command: Callable[..., None]) -> Callable[..., None]:
    """Print what a failure has to add: warnings that explain it, and what was saved."""

    @functools.wraps(command)
    def noted(**arguments: object) -> None:
        # No shell expands a ~ that follows the equals sign of an option.
        arguments |= {k: typed_path(v) for k, v in arguments.items() if isinstance(v, Path)}
        try:
            command(**arguments)
        except BaseException as error:
            for note in getattr(error, "__notes__", ()):
                print(note, file=sys.stderr)
            raise

    return noted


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
        print(f"hil: {error}", file=sys.stderr)
        sys.exit(code)
