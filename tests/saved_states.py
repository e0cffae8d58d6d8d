"""Takes a gauge's saved state apart by its tags, and puts it together again."""

import struct
import zlib

from tools.description.stored import short_tag

_FIELDS_START = 20


def fields_of(state):
    fields, start = {}, _FIELDS_START
    while start < len(state) - 4:
        tag, size = struct.unpack_from("<2H", state, start)
        fields[tag] = state[start + 4 : start + 4 + size]
        start += 4 + size
    return fields


def sealed(state, payload):
    """In the frame of `state`, with a right length and CRC."""
    body = state[:8] + struct.pack("<I", len(payload) + 20) + state[12:16] + payload
    return body + struct.pack("<I", zlib.crc32(body))


def with_fields(state, fields):
    tagged = (struct.pack("<2H", tag, len(data)) + data for tag, data in fields.items())
    return sealed(state, state[16:_FIELDS_START] + b"".join(tagged))


def changed(state, changes):
    """By each field's path in soh_saved_t. None leaves it out."""
    fields = fields_of(state) | {short_tag(name): data for name, data in changes.items()}
    return with_fields(state, {tag: data for tag, data in fields.items() if data is not None})
