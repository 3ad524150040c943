"""The checkout's own virtual environment, made on first use. It needs nothing but Python."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"


def prepare(extras: str = "") -> None:
    """Install the project, unless that was done since pyproject.toml last changed."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"radcom-hil needs Python 3.11 or later; this is {sys.version.split()[0]}")
    if os.name != "posix":
        sys.exit("radcom-hil needs a POSIX system: on Windows, use WSL")
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = VENV / f"installed{extras}"
    if stamp.exists() and stamp.read_text() == wanted and PYTHON.exists():
        return
    print(f"Setting up {VENV}. This takes a minute or two, once.", file=sys.stderr, flush=True)
    _step([sys.executable, "-m", "venv", str(VENV)], "on Debian or Ubuntu, install python3-venv")
    install = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable"]
    _step([str(PYTHON), *install, f"{ROOT}{extras}"], "pip's message is above")
    stamp.write_text(wanted)


def become(*arguments: str) -> None:
    """Go on as the environment's Python, so that signals and the exit code are its own."""
    os.execv(PYTHON, [str(PYTHON), "-P", *arguments])


def _step(command: list[str], hint: str) -> None:
    if subprocess.call(command, stdout=sys.stderr):
        sys.exit(f"Could not set up {VENV}: {hint}.")
