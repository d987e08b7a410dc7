"""Users' names as file names."""

import hashlib
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

_LONGEST = 40  # bytes; three such names still leave room within Windows' 260 characters of path
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d|com[¹²³]|lpt[¹²³])(\.|$)", re.IGNORECASE)


def digest(*parts: object, length: int = 32) -> str:
    """A hexadecimal hash of texts, numbers, and lists or tuples of them."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:length]


def safe_name(text: str, among: Iterable[str] = ()) -> str:
    """`text` as a file name that is valid on every system and differs from that of any other text.

    An ordinary name stays as it is. Any other is simplified, and gets `~` and a hash. Windows and macOS
    ignore letter case, so pass the names that will share the folder as `among`.
    """
    slug = re.sub(r"[^\w.-]+", "_", unicodedata.normalize("NFC", text)).strip("._-")
    slug = slug.encode()[:_LONGEST].decode(errors="ignore")
    twin = any(other != text and other.casefold() == text.casefold() for other in among)
    if slug and slug == text and not twin and not _RESERVED.match(slug):
        return slug
    short = slug.replace(".", "_").encode()[: _LONGEST - 9].decode(errors="ignore")
    return f"{short or 'x'}~{digest(text, length=8)}"


class Key(NamedTuple):
    """What a run replaces as one: a device on a wafer."""

    lot: str
    wafer: str
    device: str

    @property
    def stem(self) -> str:
        """The name of its file in every table. The hash tells apart names that differ in case alone."""
        return "+".join([*map(safe_name, self), digest(*self, length=8)])

    def __str__(self) -> str:
        return f"lot {self.lot}, wafer {self.wafer}, device {self.device}"
