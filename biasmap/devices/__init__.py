"""The device types, their circuit language and its solver: functions of arrays that touch no file."""

from biasmap.devices.hbt import HBT
from biasmap.devices.hemt import HEMT
from biasmap.devices.mesfet import MESFET
from biasmap.devices.mosfet import MOSFET
from biasmap.devices.twoport import TWOPORT

CIRCUIT_TYPES = {kind.name: kind for kind in (HBT, HEMT, MESFET, MOSFET)}
"""The types that have an equivalent circuit."""

DEVICE_TYPES = CIRCUIT_TYPES | {TWOPORT.name: TWOPORT}

EXTRACTION_VERSION = 3
"""Raise this when a change alters stored numbers or flags, so that the next run redoes every die."""
