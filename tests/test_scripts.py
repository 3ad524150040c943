import ast
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hil
from hil._formats.iq import read_iq

SCRIPTS = Path(__file__).parents[1] / "scripts"


def python(*arguments, cwd, code=0):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=cwd, capture_output=True, text=True
    )
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize("path", sorted(SCRIPTS.glob("*.py")), ids=lambda path: path.name)
def test_scripts_use_public_names_only(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                name = f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".")
                assert not re.match(r"(hil|solver|sim_backend|firmware_configs)\b.*\._", name)


def test_sounding_one_link(tmp_path):
    printed = python(SCRIPTS / "sound_link.py", "--link", "G2", cwd=tmp_path)
    assert "G2 =" in printed
    assert float(re.search(r"expected error: (\S+) dB", printed)[1]) < -40
    assert "pluto-2x2" in python(SCRIPTS / "sound_link.py", "pluto2x2", cwd=tmp_path, code=2)


@pytest.mark.slow
def test_tracking_finds_the_coherence_time_and_sees_none_in_a_still_room(tmp_path):
    (tmp_path / "drifting.toml").write_text("[channels]\ncoherence_time_s = 20\n")
    track = (SCRIPTS / "track_channels.py", "--soundings", 20, "--pause", 2)
    times_s = re.findall(r"coherence time (\S+) s", python(*track, "drifting.toml", cwd=tmp_path))
    assert [float(time_s) for time_s in times_s] == pytest.approx([20] * 3, rel=0.3)
    assert (tmp_path / "drift.png").read_bytes().startswith(b"\x89PNG")
    assert python(*track, "paper-a", cwd=tmp_path).count("not seen") == 3


def test_exported_pilots_through_a_known_channel_give_it_back(tmp_path):
    python("-m", "hil", "pilots", "pluto-2x2", "--link", "G1", "--out", "p.cf32", cwd=tmp_path)
    channel = np.array([[1, 2j], [-0.5, 0.25]])
    heard = channel @ np.tile(read_iq(tmp_path / "p.cf32", channels=2)[0], 2)
    heard.T.astype(np.complex64).tofile(tmp_path / "heard.cf32")
    options = ("--link", "G1", "--scenario", "pluto-2x2", "--out", "g1.npz")
    python(SCRIPTS / "estimate_from_capture.py", "heard.cf32", *options, cwd=tmp_path)
    found = np.load(tmp_path / "g1.npz")["G1"]
    np.testing.assert_allclose(found * np.exp(-1j * np.angle(found[0, 0])), channel, atol=2e-3)


@pytest.mark.parametrize("name", ["saved.npz", "saved.mat"])
def test_designing_from_saved_estimates(tmp_path, name):
    hil.estimate(out=tmp_path / name)
    design = (SCRIPTS / "design_from_estimates.py", name, "--capacity")
    rows = [line.split() for line in python(*design, 12, cwd=tmp_path).splitlines()[1:]]
    eip = {row[0]: float(row[1]) for row in rows}
    assert eip["cooperative"] < 1e-3 * eip["selfish"]
    assert {row[3] for row in rows} == {"12.00"}
    python(*design, 99, cwd=tmp_path, code=3)
