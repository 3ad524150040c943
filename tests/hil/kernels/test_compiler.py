"""Numba's failures: a cache that is damaged, stale or shared, and an import that goes wrong."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

from hil._kernels.compiler import NumbaFailure, compiled

HELPERS = """
import numpy as np
GAIN, TAPS = 2.0, np.array([1.0, 1.0])
def inner(x): return x * TAPS[1] + 0.0
def outer(x): return inner(x)
"""
USER = """
import kernel_helpers
from kernel_helpers import outer
def scaled(x): return kernel_helpers.GAIN * outer(x)
"""
SCRIPT = """
import sys
from hil._kernels import inlined, kernel

@inlined
def twice(x):
    return 2 * x

@kernel("i8")
def wrapped(x):
    return twice(x)

print(wrapped(2**62) < 0, None in sys.modules.values())
"""
COMPILED = "True False"
"""What the script prints. In Python its number would not wrap. No module stays hidden."""


@pytest.fixture
def build(tmp_path, monkeypatch):
    """Imports and loads a kernel anew. Returns its value at 1, whether it was cached, and where."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "kernel_user.py").write_text(USER)

    def build(helpers=HELPERS):
        (tmp_path / "kernel_helpers.py").write_text(helpers)
        importlib.invalidate_caches()
        for name in ("kernel_helpers", "kernel_user"):
            sys.modules.pop(name, None)
        user = importlib.import_module("kernel_user")
        code = compiled(user.scaled, "(f8,)", {user.outer, user.kernel_helpers.inner})
        return code(1.0), bool(code.stats.cache_hits), Path(code.stats.cache_path)

    return build


def start(folder, *arguments, **variables):
    (folder / "script.py").write_text(SCRIPT)
    return subprocess.Popen(
        [sys.executable, *(arguments or ["script.py"])],
        cwd=folder,
        env=os.environ | {"NUMBA_CACHE_DIR": ""} | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def said(process):
    return process.communicate()[0].strip()


def test_a_damaged_cache_is_never_run_and_is_mended(build):
    *first, folder = build()
    assert first == [2, False]
    damages = (lambda data: b"", lambda data: data[:20] + bytes(10) + data[30:])
    files = sorted(folder.glob("*.nb?"))
    assert len(files) == 2
    for file in files:
        for damage in damages:
            file.write_bytes(damage(file.read_bytes()))
            assert [build()[:2] for _ in range(2)] == [(2, False), (2, True)]
    files[0].unlink()
    files[0].mkdir()
    assert build()[:2] == (2, False)
    assert sorted(folder.iterdir()) == files


@pytest.mark.parametrize(
    ("old", "new", "value"),
    [("+ 0.0", "+ 1.0", 4), ("x * T", "x + T", 4), ("= 2.0", "= 3.0", 3), ("1.0])", "5.0])", 10)],
)
def test_a_change_to_anything_that_is_built_in_is_noticed(build, old, new, value):
    assert build()[:2] == (2, False)
    assert build(f"# A remark.\n{HELPERS}")[:2] == (2, True)
    assert build(HELPERS.replace(old, new))[:2] == (value, False)


def test_a_kernel_that_does_not_compile_is_named(build):
    with pytest.raises(NumbaFailure, match=r"cannot compile scaled .*pip install"):
        build(HELPERS.replace("2.0", "object()"))


@pytest.mark.slow
def test_processes_share_a_cache_whatever_stands_beside_them_or_switches_numba_off(tmp_path):
    for name in ("cffi", "colorama", "yaml"):
        (tmp_path / name).mkdir()
    (tmp_path / "coverage.py").write_text("raise SystemExit('the script for coverage maps ran')")
    together = [start(tmp_path, NUMBA_DISABLE_JIT=switch) for switch in "01"]
    assert [said(process) for process in together] == [COMPILED] * 2
    assert len(list((tmp_path / "__pycache__").iterdir())) == 2


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path):
    (nowhere := tmp_path / "__pycache__").touch()
    (tmp_path / "coverage").mkdir()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(nowhere))
    assert said(start(tmp_path, NUMBA_DISABLE_JIT="1", **homes)) == COMPILED


@pytest.mark.parametrize(
    ("file", "text", "words"),
    [
        ("numba.py", "", "numba.py for the package numba: rename"),
        ("numba/__init__.py", "raise ImportError('needs NumPy 1')", "needs NumPy 1). Install"),
        ("coverage/__init__.py", "", "coverage for the package coverage: rename"),
    ],
)
def test_an_import_that_fails_is_named_with_its_remedy(tmp_path, file, text, words):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text(text)
    last = said(start(tmp_path)).splitlines()[-1]
    assert "Numba, which" in last
    assert words in last


@pytest.mark.slow
def test_a_sweep_without_numba_stops_and_stores_no_trial_as_failed(tmp_path):
    (tmp_path / "site/numba").mkdir(parents=True)
    (tmp_path / "site/numba/__init__.py").write_text("raise OSError('libllvmlite.so is missing')")
    path = os.pathsep.join([str(tmp_path / "site"), os.environ.get("PYTHONPATH", "")])
    words = ("-m", "hil", "sweep", "pluto-1x1", "--backend=sim", "--trials=2", "--workers=1")
    text = said(sweep := start(tmp_path, *words, "--out=out", PYTHONPATH=path))
    assert (sweep.returncode, "Traceback" in text) == (4, False)
    assert "libllvmlite.so is missing" in text
    assert not "".join(log.read_text() for log in tmp_path.glob("out/*.jsonl"))
