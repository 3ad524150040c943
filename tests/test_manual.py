"""The manual's links, its generated page, and the commands that it gives."""

import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
README, TUTORIAL = ROOT / "README.md", ROOT / "docs/tutorial.ipynb"
PAGES = [README, TUTORIAL, *sorted(ROOT.glob("docs/*.md"))]
FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.DOTALL | re.MULTILINE)


def cells(kind):
    return [c for c in json.loads(TUTORIAL.read_text("utf-8"))["cells"] if c["cell_type"] == kind]


def prose(page):
    if page == TUTORIAL:
        return "\n".join("".join(cell["source"]) for cell in cells("markdown"))
    return FENCED.sub("", page.read_text("utf-8"))


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """Each local link's file and anchor."""
    for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page))):
        if "://" not in link:
            name, _, anchor = link.partition("#")
            yield (page.parent / name).resolve() if name else page.resolve(), anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_resolves(page):
    broken = [
        f"{file.name}#{anchor}"
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


def test_the_readme_leads_to_every_page():
    assert {page.resolve() for page in PAGES[1:]} <= {file for file, _ in links(README)}


def test_the_reference_is_that_of_the_docstrings():
    script = runpy.run_path(str(ROOT / "scripts/make_reference.py"))
    assert script["PAGE"].read_text("utf-8") == script["page"](), "run scripts/make_reference.py"


def test_the_tutorial_is_stored_with_its_pictures_and_no_paths():
    outputs = [output for cell in cells("code") for output in cell["outputs"]]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
    assert {output["output_type"] for output in outputs} <= {"stream", "display_data"}
    assert not re.search(r"(^|\s)/\w+/", "".join("".join(o.get("text", "")) for o in outputs))


@pytest.mark.slow
def test_the_tutorial_runs_and_shows_what_it_says(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(TUTORIAL, as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    printed = "".join(o.get("text", "") for c in notebook.cells for o in c.get("outputs", []))
    inr_db = re.findall(r"^(selfish|space-time) +I/N +(\S+) dB.* 1 track", printed, re.MULTILINE)
    assert [(name, float(db) < -6) for name, db in inr_db] == [
        ("selfish", False),
        ("space-time", True),
    ]


@pytest.mark.slow
def test_the_commands_of_the_readme_run(tmp_path):
    """In this environment, which scripts/run.py would otherwise set up, and with short bursts."""
    blocks = [text for kind, text in FENCED.findall(README.read_text("utf-8")) if kind == "sh"]
    lines = [line.partition("#")[0].strip() for line in "".join(blocks).splitlines()]
    lines.remove("python3 scripts/run_tests.py")
    commands = [line.replace("python3 scripts/run.py", "hil run") for line in lines]
    assert commands[0] == "hil run pluto-stack"
    shutil.copy(README, tmp_path)
    hil = f'hil() {{ {shlex.quote(sys.executable)} -m hil "$@"; }}'
    for command in commands:
        shorter = " --set burst.seconds=0.5" if command.startswith("hil run") else ""
        done = subprocess.run(
            ["sh", "-c", f"{hil}; {command}{shorter}"],
            cwd=tmp_path,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, f"{command}\n{done.stderr}"
    assert list(tmp_path.glob("runs/*/report.html"))
    assert (tmp_path / "first/received/cooperative/README.md").read_bytes() == README.read_bytes()
