"""What a path's ending says of a file, without opening it."""

import re

_MEASUREMENT = re.compile(r"\.(?:[syzhg][0-9]+p|ts|mdm|mdf|mdif|s2d|p2d|cti|citi|cit)$", re.I)
_ARCHIVE = re.compile(r"\.(?:zip|7z|rar|tar|tgz|tbz2?|txz|gz|bz2|xz|zst|z|lzh|cab|egg|alz)$", re.I)


def is_measurement(path: str) -> bool:
    """Whether a file is named like Touchstone (of any number of ports), MDM, MDIF or CITIfile."""
    return bool(_MEASUREMENT.search(path))


def is_archive(path: str) -> bool:
    """Whether a file is named like an archive or a compressed file, which must be unpacked to be read."""
    return bool(_ARCHIVE.search(path))
