"""The report of `profile`, and the section on cost in that of `verify`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from edgesoh.reports.identity import identity_section
from edgesoh.reports.page import (
    Facts,
    Mark,
    Page,
    Row,
    Section,
    Table,
    Tile,
    Verdict,
    bars,
    number,
    write_page,
)
from firmware_bridge.profiling import summary
from firmware_bridge.profiling.budget import Change
from firmware_bridge.profiling.report import Profile


def cost_tiles(profile: Profile, separate_cells: int = 1) -> list[Tile]:
    note = profile.unit + (", emulated" if profile.unit == "instructions" else "")
    if profile.microseconds is not None:
        note += f", {profile.microseconds:,.0f} \N{MICRO SIGN}s"
    ram_note = "bytes"
    if profile.cell_bytes:
        ram_note += (
            " for one cell" if profile.cells == 1 else f" for {profile.cells} cells in series"
        )
    if not profile.stack_bytes:
        ram_note += ", without the stack"
    if separate_cells > profile.cells == 1:
        all_bytes = profile.ram_bytes + (separate_cells - 1) * profile.cell_bytes
        ram_note += f"; {all_bytes:,} for all {separate_cells:,}, which are not in series"
    tiles = [
        Tile(summary.total_name(profile).capitalize(), number(profile.total.mean), note),
        Tile("RAM", number(profile.ram_bytes), ram_note),
        Tile("Flash", number(profile.flash_bytes), "bytes of code and image"),
    ]
    if profile.unit == "nanoseconds":  # which must not pass for a microcontroller's figures
        return [tile._replace(note=f"{tile.note}, on a computer") for tile in tiles]
    return tiles


def _latency_table(profile: Profile, title: str, rows: summary.Latencies) -> Table:
    header, cells = summary.latency_table(profile, title, rows)
    lengths = bars([latency.mean for _, latency in rows])
    table: list[Row] = [[*row, bar] for row, bar in zip(cells, lengths, strict=True)]
    return Table(f"Latency by {title}", [*header, ""], table)


def _memory_table(profile: Profile) -> Table:
    rows = [
        (name, summary.size_text(size), bar)
        for sizes in (summary.ram_rows(profile), summary.flash_rows(profile))
        for (name, size), bar in zip(sizes, bars([size for _, size in sizes]), strict=True)
    ]
    turns = "The stages take turns in one scratch buffer, which also serves every cell of a pack."
    caption = turns if profile.stage_scratch_bytes else ""
    return Table("RAM by stage, and flash", ("part", "bytes", ""), rows, caption)


def cost_section(profile: Profile) -> Section:
    stages = _latency_table(profile, "stage", summary.stage_rows(profile))
    blocks = [
        replace(stages, caption="The worst is the worst seen, not a bound."),
        _memory_table(profile),
    ]
    if operators := summary.operator_rows(profile):
        blocks.append(replace(_latency_table(profile, "operator", operators), wide=True))
    facts = summary.facts(profile)
    sentences = [
        f"Board {facts['board']}.",
        f"Run on {profile.workload}.",
        f"Its counter {facts['counter']}.",
        *(["So no latency here can be trusted."] if profile.counter_check.passed is False else []),
        *profile.notes,
    ]
    return Section(f"Cost on {profile.board}", blocks, " ".join(sentences))


def _budget_sections(
    profile: Profile, limits: Mapping[str, int], changes: Sequence[Change]
) -> list[Section]:
    blocks = []
    if limits:
        rows: list[Row] = []
        for figure, limit in limits.items():
            value = getattr(profile, figure)
            mark = Mark("bad", "over") if value > limit else Mark("good", "within")
            rows.append((figure, number(value), number(limit), mark))
        blocks.append(Table("Budgets", ("figure", "now", "limit", ""), rows))
    if changes:
        blocks.append(Table("Against the baseline", *summary.change_table("figure", changes)))
    return [Section("Limits", blocks)] if blocks else []


def write_budgeted_profile(
    profile: Profile,
    path: str | Path,
    failures: Sequence[str],
    limits: Mapping[str, int],
    changes: Sequence[Change],
) -> None:
    """`failures` are the profile's own, and those of its budgets and its baseline."""
    measured = f"{profile.model} on board {summary.facts(profile)['board']}."
    if failures:
        verdict = Verdict("bad", "FAILED", measured, failures)
    elif limits or profile.vectors:
        checks = ["It is within its budgets."] * bool(limits)
        checks += [f"All {profile.vectors} vectors match."] * bool(profile.vectors)
        verdict = Verdict("good", "PASSED", " ".join([measured, *checks]))
    else:
        verdict = Verdict("plain", "MEASURED", measured)
    tiles = cost_tiles(profile)
    if profile.vectors:
        tiles.append(
            Tile("Mismatches", number(profile.mismatches), f"of {profile.vectors} vectors")
        )
    run = [
        ("model", profile.model),
        ("image identity", profile.image_identity),
        ("board", profile.board),
        ("firmware", profile.firmware),
    ]
    image = Facts("SHA-256", [("image", profile.image_sha256)], hashes=True)
    sections = [
        *_budget_sections(profile, limits, changes),
        cost_section(profile),
        identity_section([Facts("The run", run), image], {}),
    ]
    write_page(Page("profile", profile.model, verdict, tiles, sections), path)


def write_profile(profile: Profile, path: str | Path) -> None:
    """Reports latency and memory by stage."""
    write_budgeted_profile(profile, path, profile.failures, {}, ())
