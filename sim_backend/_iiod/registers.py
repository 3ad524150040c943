"""Registers, as debugfs gives them: write an address and then read, or write it with a value."""

import re

from sim_backend._iiod.context import Attribute, Attributes
from sim_backend._iiod.dma import Dma
from sim_backend._iiod.refusal import Refused

_NUMBER = r"(0[xX][0-9a-fA-F]{1,8}|[1-9][0-9]{0,9}|0)"
_ACCESS = re.compile(rf"{_NUMBER}(?: {_NUMBER})?")
_CHIP_REGISTERS, _CORE_REGISTERS = 0x400, 0x10000
_PRODUCT_ID = {0x037: 0x0A}
_STATUS = 0x88


class _Registers:
    """A core's registers. They keep values and do nothing, but for a DMA's status register."""

    def __init__(self, size: int, width: int, dma: Dma | None = None, gap_bit: int = 0) -> None:
        self._size, self._width, self._dma, self._gap_bit = size, width, dma, gap_bit
        self._address = 0
        self.values: dict[int, int] = {}

    def read(self) -> str:
        if self._dma and self._address == _STATUS:
            return f"0x{self._gap_bit * self._dma.gap:X}"
        return f"0x{self.values.get(self._address, 0):X}"

    def write(self, text: str) -> None:
        if not (match := _ACCESS.fullmatch(text)):
            raise Refused
        self._address = int(match[1], 0) % self._size
        if match[2] is not None:
            value = self.values[self._address] = int(match[2], 0) % 2**self._width
            if self._dma and self._address == _STATUS and value & self._gap_bit:
                self._dma.gap = False

    def attributes(self) -> Attributes:
        return {"direct_reg_access": Attribute(self.read, self.write)}


def of_chip() -> Attributes:
    registers = _Registers(_CHIP_REGISTERS, 8)
    registers.values |= _PRODUCT_ID
    return registers.attributes()


def of_core(dma: Dma | None, gap_bit: int) -> Attributes:
    return _Registers(_CORE_REGISTERS, 32, dma, gap_bit).attributes()
