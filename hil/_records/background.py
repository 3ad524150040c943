from hil._threads import JobThread as Background

__all__ = ["Background"]
