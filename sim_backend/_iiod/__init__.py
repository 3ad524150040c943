"""Emulated AD9361 boards that speak iiod's text protocol, so that libiio takes them for real."""

from sim_backend._iiod.emulator import Emulator

__all__ = ["Emulator"]
