"""The gauge's public structs on the wire: field by field, little-endian, with no padding."""

from tools.description import gauge
from tools.description.c_code import NOTICE
from tools.description.rows import Struct

_CODES = {"bool": "?", "u8": "B", "u16": "H", "u32": "I", "u64": "Q"}


def layout(struct: Struct) -> str:
    return "".join(_CODES[str(field.kind)] for field in struct.fields)


def _writer(struct: Struct) -> str:
    name = struct.name
    lines = (f"write_u{8 * field.width}(reply, {name}->{field.name});" for field in struct.fields)
    parameters = f"writer_t *reply, const soh_{name}_t *{name}"
    return f"static inline void write_{name}({parameters}) {{{''.join(lines)}}}"


def writers() -> str:
    """The agent's header."""
    start = f"{NOTICE}\n#ifndef AGENT_OUTPUT_WRITERS_H\n#define AGENT_OUTPUT_WRITERS_H"
    includes = '#include "bytes.h"\n#include "soh.h"'
    return "\n\n".join([start, includes, *map(_writer, gauge.PUBLIC), "#endif\n"])
