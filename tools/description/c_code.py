"""The description, as C."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

from tools.description import gauge, stored
from tools.description.rows import Choice, Field, Struct, fraction_bits, tag_of

NOTICE = "/* Written by `python -m tools.description`. Edit tools/description/gauge.py instead. */"


def _comment(text: str) -> str:
    return f" /* {text} */" if text else ""


def _integer(value: int) -> str:
    return f"({value})" if value < 0 else str(value)


def _braced(items: Iterable[object]) -> str:
    return "{" + ", ".join(map(str, items)) + "}"


def _type(field: Field) -> str:
    if isinstance(field.kind, Struct):
        return f"soh_{field.kind.name}_t"
    if field.kind == "bool":
        return "bool"
    return f"{'u' if field.kind[0] == 'u' else ''}int{field.kind[1:]}_t"


def _typedef(kind: str, name: str, lines: Iterable[str]) -> str:
    return f"typedef {kind} {{\n" + "\n".join(lines) + f"\n}} soh_{name}_t;"


def _struct(struct: Struct) -> str:
    lines = (
        f"{_type(field)} {field.name}{''.join(f'[{size}]' for size in field.shape)};"
        + _comment(field.meaning)
        for field in struct.fields
    )
    return _typedef("struct", struct.name, lines)


def _enum(name: str, members: Sequence[tuple[str, int, str]]) -> str:
    commas = [","] * (len(members) - 1) + [""]
    lines = (
        f"SOH_{member.upper()} = {value}{comma}{_comment(meaning)}"
        for (member, value, meaning), comma in zip(members, commas, strict=True)
    )
    return _typedef("enum", name, lines)


def _choice(choice: Choice) -> str:
    members = enumerate([*choice.members.items(), ("count", "")])
    return _enum(choice.name, [(f"{choice.name}_{name}", i, text) for i, (name, text) in members])


def _values(field: Field, values: Sequence[float]) -> str:
    ending = "u" if _type(field).startswith("u") else ""
    numbers = [f"{field.fixed(value)}{ending}" for value in values]
    if len(field.shape) == 2:
        size = field.shape[1]
        numbers = [_braced(numbers[at : at + size]) for at in range(0, len(numbers), size)]
    return _braced(numbers) if field.shape else numbers[0]


def _initial(struct: Struct) -> str:
    """Empty if it is all zeros."""
    parts = []
    for field in struct.fields:
        if isinstance(field.kind, Struct):
            value = _initial(field.kind)
        else:
            value = _values(field, field.initials) if any(field.initials) else ""
        parts += [f".{field.name} = {value}"] if value else []
    return _braced(parts) if parts else ""


def _layout(struct: Struct) -> str:
    runs = itertools.groupby((field for _, field in struct.leaves()), lambda field: field.width)
    letters = {1: "B", 2: "H", 4: "I"}
    return "".join(f"{sum(field.count for field in run)}{letters[width]}" for width, run in runs)


def _constants() -> Iterator[str]:
    for name, value, meaning in gauge.CONSTANTS:
        yield f"#define SOH_{name} {_integer(int(value * 2 ** fraction_bits(name)))}" + _comment(
            meaning
        )
    yield f"\n#define SOH_STATES {len(gauge.STATES)}u"
    yield f"#define SOH_TRAINED_STATES {gauge.TRAINED_STATES}u"
    for state in gauge.STATES:
        for end, limit in zip(("LOWEST", "HIGHEST"), state.within, strict=True):
            if state.within != state._field_defaults["within"]:
                yield f"#define SOH_{end}_{state.name.upper()}_Q24 {_integer(int(limit * 2**24))}"


def _saved_range(field: Field) -> tuple[int, ...]:
    return tuple(map(field.fixed, field.within or (0, 0)))


def _ranges() -> list[tuple[int, ...]]:
    """Many fields have the same."""
    of_saved = {_saved_range(field) for _, field in stored.saved_fields()}
    return sorted(of_saved | {word.limits for word in stored.tuning_words()})


def _stored_declarations() -> str:
    tags = {"STATES": stored.STATE_TAGS}
    tags |= {"MEANS": "cell_state.kalman.means_q24"}
    tags |= {"COVARIANCES": "cell_state.kalman.covariances_q30", "STATUS": "cell_state.status"}
    lines = [f"#define SOH_TAG_{name} {stored.short_tag(key):#x}u" for name, key in tags.items()]
    sizes = {
        "RANGES": len(_ranges()),
        "TUNING_WORDS": len(stored.tuning_words()),
        "SAVED_FIELDS": len(stored.saved_fields()),
        "SAVED_BYTES": stored.saved_bytes(),
        "UNTAGGED_FIELDS": len(gauge.UNTAGGED_FIELDS),
        "UNTAGGED_STATES": len(gauge.UNTAGGED_STATES),
        "UNTAGGED_BYTES": 4 + sum(gauge.UNTAGGED_FIELDS.values()),
    }
    lines += [f"#define SOH_{name} {size}u" for name, size in sizes.items()]
    return "\n".join(lines)


_TABLES = """typedef struct {
uint32_t tag;
uint16_t offset; /* in soh_tuning_t */
uint16_t range; /* in soh_ranges */
} soh_tuning_word_t;

typedef struct {
uint16_t tag;
uint16_t offset; /* in soh_saved_t */
uint16_t bytes;
uint8_t width; /* of one value, in bytes */
bool is_signed;
uint8_t range; /* in soh_ranges; any value will do if its ends are equal */
} soh_saved_field_t;

typedef struct {
uint16_t tag;
uint16_t bytes;
} soh_field_header_t;

extern const int32_t soh_ranges[SOH_RANGES][2]; /* the lowest and the highest */
extern const soh_tuning_t soh_default_tuning;
extern const soh_tuning_word_t soh_tuning_words[SOH_TUNING_WORDS];
extern const soh_saved_field_t soh_saved_fields[SOH_SAVED_FIELDS];
extern const uint16_t soh_state_tags[SOH_STATES];
extern const soh_field_header_t soh_untagged_fields[SOH_UNTAGGED_FIELDS];
extern const uint8_t soh_untagged_state_tags[2u * SOH_UNTAGGED_STATES];
extern const soh_gauge_settings_t soh_self_test_settings;"""


def _header_blocks() -> Iterator[str]:
    yield f"{NOTICE}\n#ifndef SOH_GAUGE_DESCRIPTION_H\n#define SOH_GAUGE_DESCRIPTION_H"
    yield '#include "soh.h"'
    yield "\n".join(_constants())
    states = [
        (f"state_{state.name}", i, f"{state.meaning}; 1 is {state.unit:g}")
        for i, state in enumerate(gauge.STATES)
    ]
    yield _enum("gauge_state", states)
    for choice in gauge.CHOICES:
        yield f"/* {choice.meaning} */\n{_choice(choice)}"
    for struct in (*gauge.STRUCTS, stored.TUNING, gauge.SETTINGS):
        yield f"/* {struct.meaning} */\n{_struct(struct)}"
    yield "/* For soh_reorder. */\n" + "\n".join(
        f'#define SOH_{struct.name.upper()}_LAYOUT "{_layout(struct)}"' for struct in gauge.STRUCTS
    )
    yield "\n".join(
        f"#define SOH_{struct.name.upper()}_INITIAL {_initial(struct)}"
        for struct in gauge.STRUCTS
        if _initial(struct)
    )
    yield _stored_declarations()
    yield _TABLES
    yield "#endif\n"


def header() -> str:
    return "\n\n".join(_header_blocks())


def _table(declaration: str, rows: Iterable[tuple[Iterable[object], str]]) -> str:
    lines = "".join(f"{_braced(row)},{_comment(name)}\n" for row, name in rows)
    return f"const {declaration} = {{\n{lines}}};"


def _tuning_row(word: stored.Word) -> tuple[str, ...]:
    return f"{tag_of(word.key):#x}u", f"{4 * word.place}u", f"{_ranges().index(word.limits)}u"


def _saved_row(path: str, field: Field) -> Iterator[object]:
    yield f"{stored.short_tag(field.was):#x}u"
    yield f"(uint16_t)offsetof(soh_saved_t, {path})"
    yield from (f"{field.width * field.count}u", f"{field.width}u")
    yield "true" if _type(field).startswith("i") else "false"
    yield f"{_ranges().index(_saved_range(field))}u"


def _self_test_settings() -> Iterator[str]:
    for field in gauge.SETTINGS.fields:
        given = gauge.SELF_TEST_SETTINGS.get(field.name, field.initials[0])
        values = given if isinstance(given, list) else [given] * field.count
        yield f".{field.name} = {_values(field, values)}"


def _source_blocks() -> Iterator[str]:
    yield f'{NOTICE}\n#include "gauge/generated/description.h"'
    yield f"const int32_t soh_ranges[SOH_RANGES][2] = {_braced(map(_braced, _ranges()))};"
    yield f"const soh_tuning_t soh_default_tuning = {_initial(stored.TUNING)};"
    yield _table(
        "soh_tuning_word_t soh_tuning_words[SOH_TUNING_WORDS]",
        ((_tuning_row(word), word.key) for word in stored.tuning_words()),
    )
    yield _table(
        "soh_saved_field_t soh_saved_fields[SOH_SAVED_FIELDS]",
        ((_saved_row(path, field), "") for path, field in stored.saved_fields()),
    )
    tags = (f"{stored.short_tag(state.name):#x}u" for state in gauge.STATES)
    yield f"const uint16_t soh_state_tags[SOH_STATES] = {_braced(tags)};"
    yield _table(
        "soh_field_header_t soh_untagged_fields[SOH_UNTAGGED_FIELDS]",
        (
            ((f"{stored.short_tag(key):#x}u", f"{size}u"), key)
            for key, size in gauge.UNTAGGED_FIELDS.items()
        ),
    )
    old = b"".join(stored.short_tag(name).to_bytes(2, "little") for name in gauge.UNTAGGED_STATES)
    listed = _braced(f"{byte:#x}u" for byte in old)
    yield f"const uint8_t soh_untagged_state_tags[2u * SOH_UNTAGGED_STATES] = {listed};"
    yield f"const soh_gauge_settings_t soh_self_test_settings = {_braced(_self_test_settings())};\n"


def source() -> str:
    return "\n\n".join(_source_blocks())


def public_header(text: str) -> str:
    """soh.h, with the typedefs that the description owns written anew."""
    alerts = enumerate(gauge.ALERTS.members.items())
    typedefs = {struct.name: _struct(struct) for struct in gauge.PUBLIC}
    typedefs["alert"] = _enum("alert", [(f"alert_{n}", 1 << i, said) for i, (n, said) in alerts])
    for name, typedef in typedefs.items():
        found = re.search(rf"typedef \w+ {{[^{{}}]*}} soh_{name}_t;", text)
        assert found, f"Put `typedef struct {{}} soh_{name}_t;` in soh.h, where it belongs."
        text = text.replace(found[0], typedef)
    return text
