import sys

import pytest

from tests.hil.records.own.tools import MINE


@pytest.fixture
def mine(tmp_path, monkeypatch):
    """mine.py, in the working folder. It logs each process that imports it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "mine.py").write_text(MINE)
    return tmp_path / "mine.py"
