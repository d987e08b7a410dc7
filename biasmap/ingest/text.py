"""The one place where bytes become text: encodings, byte-order marks and line ends."""

import codecs
import re

from biasmap.core.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_UNPACK = "Unpack it"
_SAVE = "Save the data as text, best as Touchstone (.s2p)"
_BINARY = {
    b"\x80": f"a pickled Python object, which is never loaded. {_SAVE}",
    b"PK\x03\x04": "a zip archive or a workbook. Unpack the archive, or save the sheet as CSV",
    b"\x1f\x8b": f"a gzip archive. {_UNPACK}",
    b"7z\xbc\xaf": f"a 7-Zip archive. {_UNPACK}",
    b"Rar!\x1a": f"a RAR archive. {_UNPACK}",
    b"\xfd7zXZ": f"an xz archive. {_UNPACK}",
    b"BZh91AY": f"a bzip2 archive. {_UNPACK}",
    b"\x28\xb5\x2f\xfd": f"a Zstandard archive. {_UNPACK}",
    b"\xd0\xcf\x11\xe0": f"an old Office document. {_SAVE}",
    b"\x89HDF": f"an HDF5 file. {_SAVE}",
    b"\x89PNG": f"a picture. {_SAVE}",
    b"\xff\xd8\xff": f"a picture. {_SAVE}",
    b"%PDF": f"a PDF document. {_SAVE}",
    b"MATLAB": f"a MATLAB file. {_SAVE}",
}
_BINARY_STARTS = tuple(_BINARY)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if b"\0" in head:  # unmarked UTF-16 shows in the zero half of each Latin letter
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 4 > 8 * min(even, odd):
            return "utf-16-le" if odd > even else "utf-16-be"
    return None


def is_unicode(data: bytes) -> bool:
    """Whether `decode` needs no code page."""
    return bool(_wide_encoding(data)) or data.decode(errors="ignore").encode() == data


def decode(data: bytes, code_page: str | None = None) -> str:
    """Text with `\\n` line ends. Non-Unicode is taken as `code_page`, else Korean, Japanese or Western."""
    if data.startswith(_BINARY_STARTS):
        raise DataError(f"not a text file but {next(_BINARY[s] for s in _BINARY if data.startswith(s))}")
    if data.startswith(b"ustar", 257) and b"\0" in data[:257]:
        raise DataError(f"not a text file but a tar archive. {_UNPACK}")
    if wide := _wide_encoding(data):
        text = data.decode(wide, "replace")
    else:
        text = _decode_narrow(data.removeprefix(codecs.BOM_UTF8), code_page)
    if "\r" in text and "\r" in (text := text.replace("\r\n", "\n")):
        text = text.replace("\r\n", "\n").replace("\r", "\n")  # \r\r\n comes of Windows' text mode
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"line {line}: zero bytes, so the file is binary or was not written out. Copy it again"
        )
    return text.replace("\ufeff", "").replace("\x1a", "")  # marks of joined files; DOS's end of file


def _decode_narrow(data: bytes, code_page: str | None) -> str:
    # Western text hardly ever has all its high bytes in pairs, as EUC-KR does, or Shift JIS's lead bytes.
    guess = "cp932" if not data.isascii() and re.search(rb"[\x81-\x83]", data) else "euc-kr"
    for encoding in ("utf-8", code_page or guess):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("utf-8", "surrogateescape").translate(_WESTERN)  # a script may mix the two


def excerpt(text: str) -> str:
    """A user's text, quoted and short enough for a message."""
    text = text.strip()
    return repr(text if len(text) <= 40 else text[:40] + "…")


def printable(path: str) -> str:
    """A file name that can be stored and shown, even if its bytes are not valid Unicode."""
    if path.isascii():
        return path
    try:
        return path.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")
    except UnicodeEncodeError:
        return path.encode("utf-8", "backslashreplace").decode()


def for_terminal(line: str) -> str:
    """A line in which a file's name cannot move the cursor or start another line."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda control: f"\\x{ord(control[0]):02x}", printable(line))
