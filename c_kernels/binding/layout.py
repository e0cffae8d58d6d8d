"""Writes the image container, taking each byte layout from the C headers."""

import io
import struct
import zlib
from collections.abc import Mapping
from typing import Any

from c_kernels._native import ffi, lib
from c_kernels.binding.model import Model

MAX_VOLTAGE_BINS: int = lib.SOH_MAX_VOLTAGE_BINS
MAX_HISTORY_CYCLES: int = lib.SOH_MAX_HISTORY_CYCLES
MAX_KNOTS: int = lib.SOH_MAX_KNOTS
IMAGE_VERSION: int = lib.SOH_IMAGE_VERSION

_HEADER_BYTES = ffi.sizeof("soh_image_header_t")


def pack_struct(c_type: str, fields: Mapping[str, Any]) -> bytes:
    """Fields that are left out are 0. Raises OverflowError or IndexError if one does not fit."""
    return bytes(ffi.buffer(ffi.new(f"{c_type} *", dict(fields))))


def _section(tag: str, data: bytes) -> bytes:
    header = pack_struct("soh_section_header_t", {"tag": tag.encode(), "bytes": len(data)})
    return header + data + bytes(-len(data) % 4)


def _with_header(body: bytes, known_answer: int) -> bytes:
    header = ffi.new("soh_image_header_t *")
    header.magic = lib.SOH_IMAGE_MAGIC
    header.image_bytes = _HEADER_BYTES + len(body)
    header.version = IMAGE_VERSION
    header.known_answer = known_answer
    checked_from = ffi.offsetof("soh_image_header_t", "image_bytes")
    header.crc = zlib.crc32(ffi.buffer(header)[checked_from:] + body)
    return bytes(ffi.buffer(header)) + body


def pack_image(sections: Mapping[str, bytes]) -> bytes:
    """From each section's data by its tag. The known answer is what the host's build gives."""
    body = b"".join(_section(tag, data) for tag, data in sections.items())
    return _with_header(body, Model(_with_header(body, 0)).known_answer())


def unpack_image(image: bytes) -> dict[str, bytes]:
    """Each section by its tag, in today's form, from any image that Model has opened."""
    header = ffi.from_buffer("soh_image_header_t *", image)
    body, sections = io.BytesIO(image[_HEADER_BYTES : header.image_bytes]), {}
    if header.version == 1:
        sizes = zip(("CYCL", "ENCO", "HEAD"), struct.unpack("<3I", body.read(12)), strict=True)
        return {tag: body.read(size) for tag, size in sizes if size}
    while start := body.read(ffi.sizeof("soh_section_header_t")):
        tag, size = struct.unpack("<4sI", start)
        sections[tag.decode("latin-1")] = body.read(size + -size % 4)[:size]
    if header.version == 2 and "GAUG" in sections:
        sections["GAUG"] += bytes(4)  # the count of its tuning
    return sections
