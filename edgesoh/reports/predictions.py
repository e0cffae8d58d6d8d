"""The report of `predict`."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from edge_models.base.errors import LogError
from edge_models.base.wording import counted
from edge_models.bundle import Bundle
from edge_models.cells.packs import by_table
from edge_models.inference.findings import Alerts, weakest_of
from edge_models.inference.prediction import predict_cells, predict_pieces
from edge_models.logs.log import Log
from edge_models.logs.pieces import LogInPieces, joined, pieces_of, rows_of
from edge_models.references.estimates import Prediction
from edge_models.references.integer_reference import integer_reference
from edgesoh.reports.alerts import alert_sections
from edgesoh.reports.cells import (
    Labeller,
    cell_section,
    training_column,
    training_note,
    with_labels,
)
from edgesoh.reports.identity import bundle_facts, identity_section
from edgesoh.reports.inside import importance_sections, inside_charts
from edgesoh.reports.life import DAY_S, MILLIOHM, Life, last_days, life_charts
from edgesoh.reports.overview import DETAILED_CELLS, LISTED_CELLS, Outline, outline, overview
from edgesoh.reports.packs import Packs
from edgesoh.reports.page import Page, Section, Tile, Verdict, number, write_page

_DETAILED_ROWS = 100_000  # The float reference holds all that it reads.
_LISTED_ALERTS = 5


class _Found(NamedTuple):
    life: Life
    log: Log | LogInPieces
    fingerprint: str
    in_series: bool  # Its estimates depend on its neighbours' logs.


def _weakness(life: Life) -> tuple[bool, float]:
    """A cell with an alert goes first, and one without an estimate last. Ties keep their order."""
    soh_pct = life.soh_pct[life.latest.cycle_count] if life.latest else float("inf")
    return not (life.rows and life.rows[-1].alerts), soh_pct


def _estimated(
    bundle: Bundle, table: Sequence[Log | LogInPieces], alerts: Alerts
) -> Iterator[_Found]:
    """The cells of one pack's table, or one cell."""
    source = "int8" if bundle.has_image else "float"
    by_time = bundle.estimator.traits.continuous
    recent: dict[str, list[Prediction]] = {}

    def watch(records: Sequence[Prediction]) -> None:
        alerts.add(records)
        if by_time and records:
            recent[records[0].cell] = last_days([*recent.get(records[0].cell, ()), *records])

    in_series = by_time and len(table) > 1
    together = predict_cells(bundle, table, watch=watch) if in_series else []
    for index, log in enumerate(table):
        labeller = Labeller(bundle)
        pieces = labeller.watching(pieces_of(log))
        if not in_series:
            rows, end = predict_pieces(bundle, pieces, watch=watch)
        elif isinstance(result := together[index], LogError):
            raise result
        else:
            rows, (end,) = result.rows, deque(pieces, maxlen=1)
        cell = labeller.cell(end)
        life = Life(log.cell, source, rows, by_time=by_time, recent=recent.pop(log.cell, ()))
        life = with_labels(life, bundle, cell)
        yield _Found(life, log, labeller.fingerprint(cell.labels), in_series)


def _start_of(whole: Log | LogInPieces) -> tuple[Log, bool]:
    """And whether that is all of it. If it can, it ends with a cycle."""
    pieces: list[Log] = []
    for piece in pieces_of(whole):
        pieces.append(piece)
        if sum(len(each.time_s) for each in pieces) > _DETAILED_ROWS:
            log = joined(pieces)
            end = int(log.cycle_count.searchsorted(log.cycle_count[_DETAILED_ROWS]))
            return rows_of(log, 0, end or _DETAILED_ROWS), False
    return joined(pieces), True


def _detail(bundle: Bundle, found: _Found, folded: bool) -> Section:
    life, note = found.life, training_note(bundle, found.life.cell, found.fingerprint)
    if found.in_series:
        return cell_section(life, life_charts(life), note, folded)
    log, is_whole = _start_of(found.log)
    outcomes = integer_reference(bundle.model, log)
    if life.by_time:
        life = replace(life, records=bundle.estimator.predictions(log, outcomes))
    if bundle.has_image:
        floats = bundle.estimator.float_by_cycle(bundle.files, log, outcomes)
        if not is_whole and log.cycle_count[0] == log.cycle_count[-1]:
            floats = {}  # of a part of the cycle, and the row is of its end
        life = replace(life, float_pct={cycle: each.soh_pct for cycle, each in floats.items()})
    charts = life_charts(life, bundle.tolerance_pp) + inside_charts(
        bundle.estimator, bundle.files, log, outcomes
    )
    if not is_whole:
        end = f"cycle {log.cycle_count[-1]:,}"
        end = f"{log.time_s[-1] / DAY_S:,.1f} days" if life.by_time else end
        note += f" The log is long, so floats and what the model reads stop at {end}."
    return cell_section(life, charts, note, folded)


def _tiles(weakest: Life, title: str) -> list[Tile]:
    if (latest := weakest.latest) is None:
        return []
    place = f"{weakest.cell}, cycle {latest.cycle_count:,}"
    if weakest.by_time:
        place = f"{weakest.cell}, at {weakest.place(latest):,.1f} days"
    interval = f"{number(latest.soh_low_pct, 2)} to {number(latest.soh_high_pct, 2)}"
    tiles = [
        Tile(title, number(latest.soh_pct, 2, "%"), place),
        Tile("Its 90 % interval", interval, f"status {latest.status}"),
    ]
    if latest.rul_cycles is not None:
        interval = f"{number(latest.rul_low_cycles)} to {number(latest.rul_high_cycles)}"
        tiles.append(Tile("Its RUL", counted(latest.rul_cycles, "cycle"), interval))
    if latest.life_days is not None:
        interval = f"{number(latest.life_low_days)} to {number(latest.life_high_days)}"
        left = number(latest.life_days, 0, "days")
        tiles.append(Tile("Its life left", left, f"{interval}, status {latest.life_status}"))
    elif latest.life_low_days is not None:
        left = number(latest.life_low_days, 0, "days or more")
        tiles.append(Tile("Its life left", left, "it shows no ageing yet"))
    if latest.resistance_mohm is not None:
        tiles.append(Tile("Its resistance", number(latest.resistance_mohm, 2, MILLIOHM)))
    if latest.soc_pct is not None:
        interval = f"{number(latest.soc_low_pct, 1)} to {number(latest.soc_high_pct, 1)}"
        tiles.append(Tile("Its state of charge", number(latest.soc_pct, 1, "%"), interval))
    if latest.discharged_ah is not None:
        energy = f"{number(latest.discharged_wh, 0, 'Wh')}, since the log began"
        tiles.append(Tile("It has given", number(latest.discharged_ah, 1, "Ah"), energy))
    return tiles


def write_predictions(
    bundle: Bundle, logs: Log | Iterable[Log | LogInPieces], path: str | Path
) -> None:
    """Estimates the logs on this computer, and reports them. Only a few are held at a time."""
    source = "int8" if bundle.has_image else "float"
    by_time = bundle.estimator.traits.continuous
    fingerprints = {}
    outlines: list[tuple[tuple[bool, float], Outline]] = []
    detailed: list[_Found] = []
    latest: list[Prediction] = []
    lowest: Life | None = None
    packs, alerts = Packs(), Alerts()
    cells = cycles = estimates = 0
    tables = by_table([logs] if isinstance(logs, Log) else logs)
    for each in (each for table in tables for each in _estimated(bundle, table, alerts)):
        life, fingerprints[each.life.cell] = each.life, each.fingerprint
        packs.add(life, each.log.source)
        cells, cycles, estimates = cells + 1, cycles + len(life.rows), estimates + len(life.soh_pct)
        latest += filter(None, [life.latest])
        lowest = min(lowest or life, life, key=lambda life: _weakness(life)[1])
        trained_on = training_column(bundle, life.cell, each.fingerprint)
        outlines.append((_weakness(life), outline(life, {}, trained_on)))
        outlines = sorted(outlines, key=lambda pair: pair[0])[:LISTED_CELLS]
        detailed = sorted([*detailed, each], key=lambda each: _weakness(each.life))[:DETAILED_CELLS]

    of_cells = f"of {counted(cells, 'cell')}"
    found = f"{estimates:,} of {counted(cycles, 'cycle')} {of_cells} have an estimate"
    if by_time:
        found = f"The gauge has an estimate for {len(latest):,} {of_cells}"
    summary = f"{found}, worked out on a computer in {source}. No board was checked."
    verdict = Verdict("plain", "ESTIMATED", summary)
    if not estimates:
        verdict = Verdict("doubtful", "NO ESTIMATE", summary)
    order = "The lowest first"
    if sentences := alerts.sentences():
        stands = alerts.raised()[0].stands
        word = "ALERT" if stands else "EARLIER ALERT"
        verdict = Verdict(
            "bad" if stands else "doubtful", word, summary, sentences[:_LISTED_ALERTS]
        )
        order = "Any with an alert come first, then the lowest"
    sections = [
        *alert_sections(alerts),
        *packs.sections(),
        *overview([each for _, each in outlines], cells, order),
        *(_detail(bundle, each, folded=index > 0) for index, each in enumerate(detailed)),
        *importance_sections(bundle.manifest.importance),
        identity_section(bundle_facts(bundle), fingerprints),
    ]
    title = "Latest SOH" if cells == 1 else "Weakest SOH" if weakest_of(latest) else "Lowest SOH"
    tiles = _tiles(lowest, title) if lowest else []
    write_page(Page("predict", bundle.recipe_name, verdict, tiles, sections), path)
