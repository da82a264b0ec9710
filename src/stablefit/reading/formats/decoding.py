"""Text in any encoding and with any line ending, as UTF-8 with line feeds."""

import codecs
import re

from stablefit.errors import DataError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_HEAD = 1 << 16
# A serial port may deliver this many bytes of noise while the device starts.
_NOISE = 512
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp932", "gb18030", "cp949", "big5"]


def to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """Recode a text file. Returns the new bytes, and a note if the encoding was a guess."""
    notes = []
    encoding = encoding or _marked(data)
    try:
        if encoding or not data.isascii():
            data = data.decode(encoding or "utf-8").replace("\ufeff", "").encode()
    except LookupError:
        raise DataError(f"the encoding {encoding!r} is unknown. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        if encoding:
            raise DataError(f"the text is not {encoding} ({error}). Check --encoding.") from None
        encoding = _guess_code_page(data)
        data = data.decode(encoding, errors="replace").encode()
        notes.append(
            f"The file is not UTF-8 and was read as {encoding}. That affects only names; "
            "if they look wrong, set --encoding."
        )
    data = data.rstrip(b"\0\x1a")  # what loggers and DOS leave at the end
    if b"\0" in data[:_NOISE] and len(data) > 4 * _NOISE and data.find(b"\0", _NOISE) < 0:
        data = data.replace(b"\0", "\ufffd".encode())
    if b"\0" in data:
        raise DataError(
            "this is not text, since it has zero bytes in it, and no binary format that stablefit "
            "knows. Export the data as CSV."
        )
    if b"\x1b" in data:  # the colours of a terminal
        data = re.sub(rb"\x1b\[[\d;]*[mK]", b"", data)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, notes


def _marked(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero half of UTF-16 digits, gives away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:_HEAD:2], data[1:_HEAD:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 20:
            return encoding
    return None


def _guess_code_page(data: bytes) -> str:
    words = b" ".join(re.findall(rb"[^\r\n]*", data[:_HEAD].translate(None, b"0123456789"))[:40])
    # A lone degree sign or accent is too little for statistics, and nearly always Western.
    if not re.search(rb"[\x80-\xff]{3}", words):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(words, cp_isolation=_CODE_PAGES, threshold=1).best()
    return best.encoding if best else "cp1252"
