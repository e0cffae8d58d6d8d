"""A profile in words and rows, the same on a terminal and in a report."""

from collections.abc import Sequence

from firmware_bridge.profiling.budget import Change
from firmware_bridge.profiling.report import READING_STAGES, Latency, Profile

Latencies = list[tuple[str, Latency]]
Sizes = list[tuple[str, int | None]]
TextTable = tuple[list[str], list[list[str]]]
"""A header and its rows. Here and above, an indented name is a part of the row before it."""

_MAX_OPERATOR_ROWS = 24
_COUNTERS = {
    "instructions": "emulated: it counts instructions, which are not cycles or time",
    "cycles": "real: it counts the core's clock cycles",
    "ticks": "real: it counts a timer's ticks",
    "nanoseconds": "this computer: its times and code size say nothing about a microcontroller",
}


def facts(profile: Profile) -> dict[str, str]:
    check = profile.counter_check
    verdict = {True: ", as it should", False: ", which is wrong", None: ""}[check.passed]
    loop = f"a loop of {check.loop_instructions:,} instructions"
    found = {
        "model": f"{profile.model}, on {profile.workload}",
        "board": f"{profile.board}, {_COUNTERS[profile.unit]}",
        "counter": f"gave {check.counted:,} {profile.unit} for {loop}{verdict}",
    }
    if profile.vectors is not None:
        found["mismatches"] = f"{profile.mismatches} of {profile.vectors} vectors"
    return found


def total_name(profile: Profile) -> str:
    return "one estimate" if "push" in profile.stages else "one inference"


def stage_rows(profile: Profile) -> Latencies:
    total = (total_name(profile), profile.total)
    if "push" not in profile.stages:
        return [total]
    readings = [(name, profile.stages[name]) for name in READING_STAGES if name in profile.stages]
    apart = ("push", *READING_STAGES)
    parts = [(f"  {name}", each) for name, each in profile.stages.items() if name not in apart]
    push = "sample push" if profile.cells == 1 else f"push for {profile.cells} cells"
    return [(push, profile.stages["push"]), *readings, total, *parts]


def operator_rows(profile: Profile) -> Latencies:
    few = len(profile.operators) <= _MAX_OPERATOR_ROWS
    return [
        (f"{o.network} {o.name}" + (f" x {o.entries}" if o.entries > 1 else ""), o.latency)
        for o in (profile.operators if few else profile.operator_totals)
    ]


def latency_table(profile: Profile, title: str, rows: Latencies) -> TextTable:
    header = [f"{title}, in {profile.unit}", "mean", "worst"]
    table = [[name, f"{latency.mean:,.0f}", f"{latency.worst:,}"] for name, latency in rows]
    if profile.counter_hz:
        header += ["mean us", "worst us"]
        for cells, (_, latency) in zip(table, rows, strict=True):
            cells += [f"{profile.to_microseconds(n):,.1f}" for n in (latency.mean, latency.worst)]
    return header, table


def size_text(size_bytes: int | None) -> str:
    return "not measured" if size_bytes is None else f"{size_bytes:,}"


def ram_rows(profile: Profile) -> Sizes:
    cells = "  one cell" if profile.cells == 1 else f"  {profile.cells} cells in series"
    return [
        ("RAM", profile.ram_bytes),
        ("  scratch, with input and output", profile.scratch_bytes),
        *((f"    for the {stage}", size) for stage, size in profile.stage_scratch_bytes.items()),
        *([(cells, profile.pack_bytes or profile.cell_bytes)] if profile.cell_bytes else []),
        ("  peak stack", profile.stack_bytes),
        ("    at worst, by the call graph", profile.worst_stack_bytes),
    ]


def flash_rows(profile: Profile) -> Sizes:
    if not profile.cell_bytes:
        return [
            ("flash", profile.flash_bytes),
            ("  loader and operators", profile.code_bytes),
            ("    of which this network needs", profile.linked_code_bytes),
            ("  image", profile.image_bytes),
        ]
    return [
        ("flash", profile.flash_bytes),
        ("  library code", profile.linked_code_bytes or profile.code_bytes),
        ("  image", profile.image_bytes),
        ("library code with --all-parts", profile.code_bytes),
        ("saved state of one cell", profile.state_bytes),
    ]


def change_table(title: str, changes: Sequence[Change]) -> TextTable:
    return (
        [title, "before", "now", "change"],
        [[c.figure, f"{c.before:,}", f"{c.now:,}", f"{c.growth_pct:+.2f} %"] for c in changes],
    )
