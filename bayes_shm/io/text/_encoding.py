"""Text in whatever encoding and line ends it was saved with, as plain UTF-8."""

import codecs
import re
import unicodedata

import numpy as np

from bayes_shm._errors import FileFormatError, InputError
from bayes_shm.io._notices import refusal

# UTF-32 comes first, since one of its byte-order marks begins with one of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTE = re.compile("[\udc80-\udcff]")  # a byte that is not UTF-8, as "surrogateescape" keeps it
# A no-break, narrow or thin space beside a digit or a dot, but not one that parts the thousands.
_FINE_SPACE = re.compile(r"[\u00a0\u2009\u202f](?:(?<=[\d.,].)(?!\d{3}(?!\d))|(?<=\D.)(?=\d))")
_NOT_ASCII = re.compile("[^\x00-\x7f]+")
# Western text has its accents singly or in pairs, and next to none of these bytes, which Asian code pages use freely.
_NOT_WESTERN = re.compile("[\udc81-\udc83\udc86-\udc88\udc8b\udc8d\udc8f\udc90\udc98\udc9b\udc9d]")
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")  # characters that text does not hold


def as_utf8(data: bytes, encoding: str | None) -> bytes:
    """The text as UTF-8 with `\\n` line ends, composed accents and no byte-order mark."""
    encoding = _marked_encoding(data) or encoding
    if encoding is None:
        start = data[:4096].rstrip(b"\x00")
        if len(_CONTROL.findall(start)) > max(0.05 * len(start), 2):
            raise FileFormatError("It is not text, nor of any binary format that can be read. Export it as CSV.")
    if encoding is not None or not data.isascii():
        text = _decode(data, encoding) if encoding else _decode_western(data)
        data = unicodedata.normalize("NFC", plain_spaces(text.replace("\ufeff", ""))).encode()
    if b"\r" in data:  # looking costs far less than replacing
        data = _with_plain_line_ends(data)
    return data.translate(None, b"\x00\x1a") if b"\x00" in data or b"\x1a" in data else data


def plain_spaces(text: str) -> str:
    """Text without the invisible marks that Windows, macOS and browsers put in dates, as before AM and PM."""
    return _FINE_SPACE.sub(" ", re.sub("[\u200e\u200f]", "", text))


def _with_plain_line_ends(data: bytes) -> bytes:
    codes = np.frombuffer(data, np.uint8)
    if (codes.take(np.flatnonzero(codes == ord("\r")) + 1, mode="clip") == ord("\n")).all():
        return data.replace(b"\r", b"")  # several times faster than replacing two bytes
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def repair(text: str) -> str:
    """Undo UTF-8 that was read as Latin-1 and encoded again, which turns `°` into `Â°`."""
    try:
        return text.encode("latin-1").decode()
    except UnicodeError:
        return text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2], data[1:400:2]
    for encoding, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if high.count(0) > 0.7 * len(high) and 0 not in low:
            return encoding
    return "utf-8" if data.startswith(codecs.BOM_UTF8) else None


def _decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError as error:
        raise InputError(f"Unknown encoding {encoding!r}. Use a name such as 'cp1252', 'cp1251' or 'gbk'.") from error
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise refusal(f"Line {line} is not valid {encoding} text.", "Correct it, or give another encoding=.") from error


def _decode_western(data: bytes) -> str:
    """UTF-8, with any other byte taken as Windows-1252, which includes Latin-1."""
    text = data.decode(errors="surrogateescape")
    if not _STRAY_BYTE.search(text):
        return text
    for run in _NOT_ASCII.finditer(text):
        if _NOT_WESTERN.search(run[0]) or (len(run[0]) > 2 and _STRAY_BYTE.search(run[0])):
            line = text.count("\n", 0, run.start()) + 1
            raise refusal(
                f"Line {line} is neither UTF-8 nor Western European text.",
                "Name its code page, as in encoding='cp1251', 'gbk' or 'cp932', or save the file as UTF-8.",
            )
    return _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252"), text)
