"""Mistakes in building a rig, for every medium that this process builds."""

from dataclasses import replace

from hil._simulation import build


def miswire(monkeypatch, **mistakes):
    """`off_reference` and `unplugged` name boards, as ("radar-2",). `no_trigger` is a flag."""
    faults = build._faults
    monkeypatch.setattr(build, "_faults", lambda scenario: replace(faults(scenario), **mistakes))
