"""Users' text as harmless text in netlists."""

import re


def identifier(text: str) -> str:
    """Any name as one that SPICE reads as a single word."""
    word = re.sub(r"[^a-z0-9]+", "_", text.lower()).strip("_")[:60]
    return word if word[:1].isalpha() else f"d_{word}".rstrip("_")


def plain(text: str) -> str:
    """Any text as one line of ASCII that cannot end a comment, continue it, or quote."""
    return re.sub(r"[^ -~]|[\\\"]", lambda match: f"<U+{ord(match[0]):04X}>", text)
