"""The report of `verify`."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from edge_models.base.errors import InputError
from edge_models.base.wording import counted
from edge_models.bundle import Bundle
from edge_models.cells.labelled import LabelledCell
from edge_models.cells.rows import select_cycles
from edge_models.logs.log import Log
from edge_models.references.integer_reference import integer_reference
from edgesoh.reports.alerts import alert_sections
from edgesoh.reports.cells import (
    cell_section,
    labelled,
    training_column,
    training_note,
    with_labels,
)
from edgesoh.reports.identity import bundle_facts, identity_section
from edgesoh.reports.inside import importance_sections, inside_charts
from edgesoh.reports.life import Life, last_days, life_charts
from edgesoh.reports.overview import DETAILED_CELLS, outline, overview
from edgesoh.reports.page import (
    Facts,
    Mark,
    Page,
    Section,
    Table,
    Tile,
    Tone,
    Verdict,
    number,
    write_page,
)
from edgesoh.reports.profile import cost_section, cost_tiles
from firmware_bridge.profiling.report import Profile
from firmware_bridge.verification.report import CellReport, Report

# The gravest first.
_TONES: dict[str, Tone] = {"FAILED": "bad", "INCOMPLETE": "doubtful", "PASSED": "good"}


def _board_name(report: Report) -> str:
    caveats = ", ".join(
        ["a computer, not a microcontroller"] * (report.board == "host") + report.caveats
    )
    return f"{report.board} ({caveats})" if caveats else report.board


def _summary(boards: str, report: Report) -> str:
    if report.verdict == "FAILED":
        return f"A check failed on {boards}."
    if report.verdict == "INCOMPLETE":
        return f"The run on {boards} stopped before its end, so the model is not verified."
    floats = f"Every output of {counted(report.float_estimates, 'estimate')} agrees with float."
    if report.max_float_error_pp is not None:
        floats += f" Every ok estimate is within {report.tolerance_pp:g} pp of the float reference."
    if report.rejoins:
        floats += f" Float rejoined the board {counted(report.rejoins, 'time')}."
    return (
        f"On {boards}, every stage of {counted(*report.compared())} of "
        f"{counted(len(report.cells), 'cell')} matches the integer reference bit for bit. {floats}"
    )


def _verdict(reports: Sequence[Report], gravest: Report) -> Verdict:
    word = gravest.verdict
    boards = " and ".join(_board_name(each) for each in reports if each.verdict == word)
    reasons = [
        f"{report.port}: {reason}" if len(reports) > 1 else reason
        for report in reports
        for reason in filter(None, [report.error, *report.failures])
    ]
    summary = _summary(boards, gravest)
    if raised := len(gravest.alerts().raised()):
        summary += f" The gauge raised {counted(raised, 'alert')} about the cells."
    return Verdict(_TONES[word], word, summary, reasons)


def _tiles(report: Report) -> list[Tile]:
    if not report.cycles:
        return []
    so_far = "" if report.error is None else ", before it stopped"
    allowed = f"at most; {report.tolerance_pp:g} is allowed"
    count, noun = report.compared()
    return [
        Tile(f"{noun.capitalize()}s compared", number(count), f"on {report.board}{so_far}"),
        Tile("Mismatches", number(report.mismatches), f"at any stage{so_far}"),
        Tile("Float error", number(report.max_float_error_pp, 3, "pp"), allowed),
    ]


def _mismatch_sections(report: Report, names: Mapping[str, str]) -> list[Section]:
    if (first := report.first_mismatch) is None:
        return []
    place = [
        ("board", f"{report.board} on {report.port}"),
        ("cell", first.cell),
        ("cycle", number(first.cycle_count)),
        ("stage", names.get(first.stage, first.stage)),
        ("difference", first.detail),
    ]
    stages = Counter(mismatch.stage for cell in report.cells for mismatch in cell.mismatches)
    rows = [(names.get(stage, stage), number(count)) for stage, count in stages.most_common()]
    blocks = (
        Facts("Where", place),
        Table("All mismatches", ("first stage that differs", "count"), rows),
    )
    intro = "The earliest stage at which the board and the integer reference differ."
    return [Section("First mismatch", blocks, intro)]


def _boards_sections(reports: Sequence[Report], drawn: Report) -> list[Section]:
    _, noun = drawn.compared()
    header = ("board", "verdict", "port", f"{noun}s", "mismatches", "float error, pp")
    rows = [
        (
            _board_name(report),
            Mark(_TONES[report.verdict], report.verdict.lower()),
            report.port,
            number(report.compared()[0]),
            number(report.mismatches),
            number(report.max_float_error_pp, 3),
        )
        for report in reports
    ]
    caption = f"The cells below are as {drawn.board} on {drawn.port} estimated them."
    table = Table("Board by board", header, rows, caption if drawn.cycles else "", wide=True)
    return [Section("Boards", [table])] if len(reports) > 1 else []


def _life(cell: CellReport, by_time: bool) -> Life:
    records = [result.row(cell.cell) for result in cell.results] if by_time else []
    # Of a cycle's phases, one with an estimate speaks for it, and one that is ok before others.
    ranked = sorted(cell.results, key=lambda each: (each.soh_pct is not None, each.status == "ok"))
    # Of a gauge's records, the last does.
    speaking = {each.cycle_count: each for each in (cell.results if by_time else ranked)}
    results = sorted(speaking.items())
    floats = {cycle: each.float_soh_pct for cycle, each in results}
    return Life(
        cell.cell,
        "board",
        [result.row(cell.cell) for _, result in results],
        float_pct={cycle: soh_pct for cycle, soh_pct in floats.items() if soh_pct is not None},
        mismatch_cycle=cell.mismatches[0].cycle_count if cell.mismatches else None,
        by_time=by_time,
        records=records,
        recent=last_days(records),
    )


def _cell_mark(cell: CellReport, tolerance_pp: float) -> Mark:
    if cell.failures(tolerance_pp):
        return Mark("bad", "differs")
    if not cell.complete:
        return Mark("doubtful", "incomplete")
    return Mark("doubtful", "no estimate") if cell.soh_pct is None else Mark("good", "agrees")


def _detail(
    bundle: Bundle, life: Life, cell: LabelledCell, fingerprint: str, folded: bool
) -> Section:
    log = select_cycles(cell.log, life.rows[0].cycle_count, life.rows[-1].cycle_count)
    charts = life_charts(life, bundle.tolerance_pp)
    charts += inside_charts(
        bundle.estimator, bundle.files, log, integer_reference(bundle.model, log)
    )
    return cell_section(life, charts, training_note(bundle, life.cell, fingerprint), folded)


def _cell_sections(
    report: Report, bundle: Bundle, cells: dict[str, LabelledCell], fingerprints: dict[str, str]
) -> list[Section]:
    def urgency(cell: CellReport) -> tuple[bool, bool, float]:
        return (not cell.failures(report.tolerance_pp), cell.soh_pct is None, cell.soh_pct or 0)

    ranked = sorted(report.cells, key=urgency)
    by_time = bundle.estimator.traits.continuous
    lives = [with_labels(_life(cell, by_time), bundle, cells[cell.cell]) for cell in ranked]
    outlines = [
        outline(
            life,
            {"board": _cell_mark(cell, report.tolerance_pp)},
            training_column(bundle, cell.cell, fingerprints[cell.cell]),
        )
        for cell, life in zip(ranked, lives, strict=True)
    ]
    detailed = [life for life in lives if life.rows][:DETAILED_CELLS]
    return overview(outlines, len(lives), "Any that failed come first, then the lowest") + [
        _detail(bundle, life, cells[life.cell], fingerprints[life.cell], folded=index > 0)
        for index, life in enumerate(detailed)
    ]


def _run_facts(report: Report) -> Facts:
    pairs = [("port", ", ".join([report.port, *report.caveats]))]
    if report.firmware:
        pairs += [
            (name[0].lower() + name[1:], fact) for name, fact in report.facts().items() if fact
        ]
    return Facts(f"The run on {report.board}", pairs)


def _check_same_run(reports: Sequence[Report], bundle: Bundle, cells: Iterable[str]) -> None:
    advice = "Give the bundle and the logs that were verified."
    for report in reports:
        if report.model not in ("", f"{bundle.model.identity:08x}"):
            raise InputError(f"The report is of another model, {report.model}. {advice}")
        if missing := {cell.cell for cell in report.cells}.difference(cells):
            raise InputError(f"The report has a cell {min(missing)}, but no log does. {advice}")


def write_verification(
    report: Report | Sequence[Report],
    bundle: Bundle,
    logs: Log | Iterable[Log],
    path: str | Path,
    *,
    costs: Sequence[Profile | str] = (),
) -> None:
    """Reports one board or several, passed or not, with the bundle and the logs that they ran.

    Each of `costs` is a board's profile, or the reason why it has none.
    """
    reports = [report] if isinstance(report, Report) else report
    cells = {log.cell: labelled(bundle, log) for log in ([logs] if isinstance(logs, Log) else logs)}
    _check_same_run(reports, bundle, cells)
    fingerprints = {name: cell.fingerprint() for name, cell in cells.items()}
    by_gravity = sorted(reports, key=lambda each: list(_TONES).index(each.verdict))
    gravest = by_gravity[0]
    drawn = next((each for each in by_gravity if each.cycles), gravest)
    differing = next((each for each in by_gravity if each.mismatches), gravest)
    profiles = [cost for cost in costs if isinstance(cost, Profile)]
    sections = [
        *_mismatch_sections(differing, bundle.estimator.traits.stage_names),
        *alert_sections(drawn.alerts()),
        *_boards_sections(reports, drawn),
        *_cell_sections(drawn, bundle, cells, fingerprints),
        *importance_sections(bundle.manifest.importance),
        *map(cost_section, profiles),
        *(
            Section("Cost", [], cost)
            for cost in dict.fromkeys(c for c in costs if isinstance(c, str))
        ),
        identity_section([*map(_run_facts, reports), *bundle_facts(bundle)], fingerprints),
    ]
    tiles = _tiles(gravest)
    if len(reports) == len(profiles) == 1 and profiles[0].passed:
        tiles += cost_tiles(profiles[0], len(gravest.cells))
    page = Page("verify", bundle.recipe_name, _verdict(reports, gravest), tiles, sections)
    write_page(page, path)
