"""Write docs/reference.md from the docstrings of the public names of `hil` and `solver`."""

import inspect
import re
from pathlib import Path
from typing import Any

import hil
import solver

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reference.md"
HEAD = """# Python reference

Made from the docstrings by `python scripts/make_reference.py`. `help()` also shows types, errors
and examples. [Results](results.md) has the exceptions."""


def signature(thing: Any) -> str:
    """Without annotations or private defaults. An exception has none."""
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return ""
    full = inspect.signature(thing)
    bare = [each.replace(annotation=each.empty) for each in full.parameters.values()]
    text = str(full.replace(parameters=bare, return_annotation=full.empty))
    return re.sub(r"<\S+ object at \w+>", "...", text)


def markdown(docstring: str) -> str:
    """Named entries become lists, and errors and examples are left out."""
    blocks = []
    for block in re.split(r"\n\n(?=\S)", docstring):
        title, _, body = block.partition("\n")
        if title.startswith(("Example", ">>>", "Raises:")):
            continue
        if re.fullmatch(r"[A-Z]\w+:", title):
            body = inspect.cleandoc("\n" + body)
            if title != "Returns:":
                body = re.sub(r"^([\w., ]+):", r"- `\1`:", body, flags=re.MULTILINE)
            block = f"**{title}**\n{body}"
        blocks.append(block.replace("``", "`"))
    return "\n\n".join(blocks)


def members(kind: type) -> list[str]:
    """A class's public methods and properties."""
    parts = []
    for name, member in vars(kind).items():
        if not name.startswith("_"):
            arguments = re.sub(r"self(, )?", "", signature(member)) if callable(member) else ""
            parts.append(f"`{name}{arguments}`: {markdown(inspect.getdoc(member) or '')}")
    return parts


def page() -> str:
    parts = [HEAD]
    for module in (hil, solver):
        for name in module.__all__:
            thing = getattr(module, name)
            parts.append(f"## {module.__name__}.{name}")
            if arguments := signature(thing):
                parts.append(f"`{name}{arguments}`")
            parts.append(markdown(inspect.getdoc(thing) or ""))
            if thing is hil.Lab:
                parts += members(thing)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
