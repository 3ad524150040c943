"""The failures that users meet, each with its exit code."""


class BadInput(ValueError):
    """A scenario, file or argument that cannot be used. Exit code 2."""


class NodeFailure(RuntimeError):
    """A radio or a node failed. Exit code 4."""


class NodeLost(NodeFailure):
    """A node's process died or went silent. A restarted one can rejoin."""

    def __init__(self, message: str, role: str = "") -> None:
        super().__init__(message)
        self.role = role


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
