"""Puts a closed radio back as it is after a boot, which ends its muting."""

from typing import Any

from firmware_configs._profiles import BOOT_TX_GAIN_DB, TX_GAIN_STEP_DB
from hil._radios.ad9361.board import Board
from hil._radios.ad9361.buffers import Buffers
from hil._radios.ad9361.link import attempt, chips_of, connected

_ACTION = "restore the radio"
_UNFILTERED_RATE_HZ, _RATE_HZ, _BANDWIDTH_HZ = 3_000_000, 30_720_000, 18_000_000
_LO_HZ = {"altvoltage0": 2_400_000_000, "altvoltage1": 2_450_000_000}


def restore(uri: str, model: str, max_tx_gain_db: float) -> float:
    """Returns the TX gain that it set. A radio that another program uses is left alone."""
    with connected(uri, _ACTION) as context:
        buffers = Buffers(context, model)
        for slot in (buffers.tx, buffers.rx):
            buffers.check_free(slot)
    gain_db = min(BOOT_TX_GAIN_DB, max_tx_gain_db - max_tx_gain_db % TX_GAIN_STEP_DB)
    board = Board(uri, model)
    try:
        with attempt(uri, _ACTION):
            board.restore()
            for chip in chips_of(board.context):
                _untrim(chip, board.context.attrs)
                _retune(chip)
                for channel in chip.channels:
                    if channel.output and "hardwaregain" in channel.attrs:
                        channel.attrs["hardwaregain"].value = str(gain_db)
    except BaseException:
        board.abandon()
        raise
    board.release()
    return gain_db


def _untrim(chip: Any, facts: dict[str, str]) -> None:
    """Undo the trim of a run that was killed. The context keeps the value from the boot."""
    booted, reference = facts.get("ad9361-phy,xo_correction"), chip.attrs["xo_correction"]
    if booted and reference.value != booted.strip():
        reference.value = booted.strip()


def _retune(chip: Any) -> None:
    """Put back the default tuning. The FIR filter can go only at a rate that exists without it."""
    chip.find_channel("altvoltage1", True).attrs["powerdown"].value = "0"
    rate = chip.find_channel("voltage0").attrs["sampling_frequency"]
    rate.value = str(_UNFILTERED_RATE_HZ)
    chip.find_channel("out").attrs["voltage_filter_fir_en"].value = "0"
    rate.value = str(_RATE_HZ)
    for output in (False, True):
        chip.find_channel("voltage0", output).attrs["rf_bandwidth"].value = str(_BANDWIDTH_HZ)
    for name, frequency_hz in _LO_HZ.items():
        chip.find_channel(name, True).attrs["frequency"].value = str(frequency_hz)
