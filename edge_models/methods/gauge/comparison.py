"""How every number of the library's is held to the float gauge, which starts from the samples.

1. Each record, against the float recorder's.
2. The network's outputs, against its float file.
3. Every state, counter, alert and status after each record. following.py has the tolerances.
4. Single steps of the filter, far more tightly, in single_steps.py.
5. Each output, to its last digit, against float arithmetic on the state that has just been checked.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from c_kernels import Outcome, Stage
from c_kernels.binding.pack import PackSamples
from c_kernels.description import GAUGE_OUTPUTS, State
from edge_models.cells.packs import pack_samples
from edge_models.cells.samples import rated_mah, to_samples, wakes
from edge_models.compiler import CompiledNetwork, TensorSpec
from edge_models.logs.log import Floats, Log
from edge_models.methods.gauge import following, single_steps
from edge_models.methods.gauge.float_records import float_records
from edge_models.methods.gauge.following import Followed
from edge_models.methods.gauge.reading import comparison as reading
from edge_models.methods.gauge.records import Load, Records, findings_of
from edge_models.methods.gauge.reference import cell_state
from edge_models.methods.gauge.reference.gauge import FloatGauge
from edge_models.methods.gauge.reference.step import CellState, Gauge, Record
from edge_models.methods.gauge.settings import HEALTH_UNIT, SOC_UNIT, Settings
from edge_models.references.agreement import Comparison, FloatCheck, in_steps
from edge_models.references.estimates import FloatEstimate
from edge_models.references.networks import Files, compiled_networks

_RECORD_V, _RECORD_CHARGE, _RECORD_LOAD, _RECORD_RATE = 2e-4, 1e-4, 0.01, 2**-13
_NETWORK_STEPS, _MEAN_NETWORK_STEPS, _RECENT_READS = 64, 5, 50
_ROUNDING_PP = 0.015
_GRID_POINTS = 4, 1  # a stride that is rounded the other way moves the first of five points too
# Sound integers rejoin on a few records in a hundred at worst, and a fault on far more.
_REJOINED_SHARE, _SPARE_REJOINS = 0.1, 15

# The records' rounding, and a network whose level is two steps out across a window of 100 mV.
_RECORDS_PP, _PP_PER_LEVEL_STEP_V = 0.25, 2 * 100 / 0.1


def tolerance_pp(settings: Settings, head: CompiledNetwork | None) -> float:
    step_v = settings.output_volts[0] * head.output.scale if head else 0
    return _RECORDS_PP + _PP_PER_LEVEL_STEP_V * step_v


def _records(
    settings: Settings, logs: Sequence[Log], count: int, in_series: bool
) -> tuple[list[Records], NDArray[np.uint32]]:
    """Each cell's, and the board's clock at each row."""
    samples = pack_samples(logs) if in_series else to_samples(logs[0])
    clock_ms = samples.time_ms if isinstance(samples, PackSamples) else samples["time_ms"]
    tables = float_records(samples, rated_mah(logs[0]) or settings.rated_mah, wakes(logs[0]))
    # A library that makes too many records then fails on the first of them.
    return [table[np.arange(count).clip(max=len(table) - 1)] for table in tables], clock_ms


def _soh_pct(followed: Followed) -> list[float]:
    return list((100 * HEALTH_UNIT * followed.rows[:, State.HEALTH]).tolist())


def float_reference(
    settings: Settings,
    files: Files,
    logs: Sequence[Log],
    outcomes: Sequence[Sequence[Outcome]],
    in_series: bool,
) -> list[list[FloatEstimate | None]]:
    """It never rejoins the library. The outcomes only say where an estimate is wanted."""
    if not outcomes[0]:
        return [[] for _ in logs]
    tables, clock_ms = _records(settings, logs, len(outcomes[0]), in_series)
    records = [Record.each(table, clock_ms) for table in tables]
    cells = following.follow(FloatGauge(settings, files, len(logs)), records, [None] * len(logs))
    return [
        [
            FloatEstimate(soh_pct, margin_pp=100 * float(margin)) if each.estimate.given else None
            for each, soh_pct, margin in zip(own, _soh_pct(cell), cell.margins, strict=True)
        ]
        for own, cell in zip(outcomes, cells, strict=True)
    ]


class _Link(NamedTuple):
    """A row for each record, of one number or of several."""

    name: str
    unit: str
    integers: ArrayLike
    references: ArrayLike
    allowed: ArrayLike
    parts: Sequence[str] = ()

    def faults(self) -> Iterator[tuple[int, Comparison]]:
        """By record, the number that is furthest past its allowance, where any is."""
        arrays = np.broadcast_arrays(self.integers, self.references, self.allowed)
        table = np.array(arrays, float).reshape(3, len(arrays[0]), -1)
        excess = np.abs(table[0] - table[1]) - table[2]
        parts = self.parts or range(table.shape[2])
        for record in np.flatnonzero(~(excess <= 0).all(axis=1)).tolist():  # a NaN is a fault
            at = int(np.argmax(excess[record]))
            name = f"{self.name} {parts[at]}" if len(parts) > 1 else self.name
            yield record, Comparison(name, self.unit, *table[:, record, at].tolist())


def _record_links(settings: Settings, own: Records, wanted: Records) -> Iterator[_Link]:
    names = (
        "measured_ms",
        "lead_in_ms",
        "unseen_s",
        "break_kind",
        "current_absent",
        "voltage_unchanged",
    )
    whole = (np.column_stack([getattr(each, name) for name in names]) for each in (own, wanted))
    yield _Link("the record's", "units", next(whole), next(whole), 0, names)
    yield _Link("the record's time at extreme", "ms", own.at_extremes_ms, wanted.at_extremes_ms, 0)
    yield _Link("the record's voltage", "V", own.voltage_v, wanted.voltage_v, _RECORD_V)
    for name in ("charges", "middle", "balanced"):
        numbers = getattr(own, name), getattr(wanted, name)
        yield _Link(f"the record's {name}", "capacities", *numbers, _RECORD_CHARGE)
    rough = _RECORD_CHARGE + wanted.unseen / 100  # a rounded rate, times a long gap
    yield _Link("the record's unseen charge", "capacities", own.unseen, wanted.unseen, rough)
    for name in ("extremes", "gap_rates"):
        numbers = getattr(own, name), getattr(wanted, name)
        yield _Link(f"the record's {name}", "C", *numbers, _RECORD_RATE * (1 + np.abs(numbers[1])))
    yield _Link("the record's load", "C", own.loads, wanted.loads, _RECORD_LOAD)
    # The rate of next to no charge is rough, and counts for nothing.
    rough = _RECORD_LOAD * (1 + np.abs(wanted.rates)) * (1 + 1e-3 / (wanted.charges + 1e-9))
    yield _Link("the record's rate", "C", own.rates, wanted.rates, rough)
    read = np.isfinite(wanted.temperature_dc) & settings.reads_temperature
    wanted_dc = np.where(read, wanted.temperature_dc, np.clip(250, *settings.temperatures_dc))
    yield _Link("the record's temperature", "tenths of a degree", own.temperature_dc, wanted_dc, 0)


def _network_links(
    outcomes: Sequence[Outcome], findings: NDArray[np.void], followed: Followed, output: TensorSpec
) -> Iterator[_Link]:
    middles = findings["first_index"] + findings["stride"] * (findings["points"] - 1) / 2
    alike = (np.column_stack([middles, findings["stride"]]) == followed.grids).all(axis=1)
    alike &= ~followed.rejoined
    gaps = np.zeros((len(outcomes), GAUGE_OUTPUTS))
    for row in np.flatnonzero(alike).tolist():
        own = np.frombuffer(outcomes[row].stages.get(Stage.HEAD, b""), np.int8)
        if (wanted := followed.outputs[row]) is not None and own.size == wanted.size:
            gaps[row] = (own.reshape(wanted.shape) - in_steps(wanted, output)).mean(axis=0)
        elif wanted is not None and not own.size:
            gaps[row] = np.nan
    yield _Link("the error of head output", "steps", gaps, 0, _NETWORK_STEPS)
    # Rounding averages out, and a fault does not.
    counts = np.maximum(alike.cumsum(), _RECENT_READS)[:, None]
    name = "up to here, the mean size of the error of head output"
    yield _Link(name, "steps", np.abs(gaps).cumsum(axis=0) / counts, 0, _MEAN_NETWORK_STEPS)


def _state_links(
    findings: NDArray[np.void], followed: Followed, repeated: single_steps.Repeated
) -> Iterator[_Link]:
    own, names = following.library_rows(findings), following.COLUMN_NAMES
    yield _Link(
        "after one step, the filter's", "units", own, repeated.rows, repeated.allowed, names
    )
    allowed = following.FAULT_PER_ALLOWED * following.allowed_about(followed.rows)
    yield _Link("the filter's", "units", own, followed.rows, allowed, names)
    apart = repeated.grids_apart
    yield _Link("the error of the grid's", "points", apart, 0, _GRID_POINTS, ("start", "stride"))
    most = _SPARE_REJOINS + _REJOINED_SHARE * np.arange(len(own))
    yield _Link("up to here, the number of rejoins", "times", followed.rejoined.cumsum(), 0, most)


def _own_charges(records: Records) -> Floats:
    """In and out of the cell. A balancer first cancels the string's current the other way."""
    ways = records.charges - np.maximum(np.outer(records.balanced, [1, -1]), 0)
    return np.maximum(ways, 0) + np.maximum(-ways, 0)[:, ::-1]


def _output_links(
    gauge: Gauge,
    outcomes: Sequence[Outcome],
    findings: NDArray[np.void],
    cells: Sequence[CellState],
    rating_mah: int,
) -> Iterator[_Link]:
    soh_pct = 100 * np.array([cell_state.health(cell) for cell in cells])
    margin_pp = 100 * np.array([cell_state.margin(cell, gauge) for cell in cells])
    wanted_pct = np.column_stack([soh_pct, np.maximum(soh_pct - margin_pp, 0), soh_pct + margin_pp])
    estimates = [outcome.estimate for outcome in outcomes]
    given_pct = np.array([(e.soh_cpct, e.soh_low_cpct, e.soh_high_cpct) for e in estimates]) / 100
    wanted_pct[[not estimate.given for estimate in estimates]] = 0
    for column, name in enumerate(("the SOH given", "the low end of SOH", "the high end of SOH")):
        yield _Link(name, "pp", given_pct[:, column], wanted_pct[:, column], _ROUNDING_PP)
    yield _Link("the status", "", [e.status for e in estimates], findings["status"], 0)
    alerts = [outcome.health.alerts if outcome.health else -1 for outcome in outcomes]
    yield _Link("the alerts", "", alerts, findings["alerts"], 0)

    soc_pct = np.clip(100 * SOC_UNIT * findings["means_q24"][:, State.SOC] / 2**24, 0, 100)
    yield _Link("the state of charge", "pp", findings["soc_cpct"] / 100, soc_pct, _ROUNDING_PP)
    resistance_v = np.array([cell_state.resistance_v(cell, gauge) for cell in cells])
    given_v = findings["resistance_uohm"] / 1e9 * rating_mah
    yield _Link("the resistance", "V at 1C", given_v, resistance_v, 2e-5 + rating_mah / 1e9)

    records = Records.of(outcomes)
    latest_v = findings["latest_voltage_q24"] / 2**24
    mean_v = np.where(records.voltage_v > 0, records.voltage_v, latest_v)[:, None]
    above_v = resistance_v[:, None] * (records.rates - records.loads[:, [Load.RATE]])
    charges = _own_charges(records)
    for name, counters, wanted in (
        ("charge", findings["charges_q16"] / 2**16, charges),
        ("energy", findings["energies_q14"] / 2**14, np.maximum(charges * (mean_v + above_v), 0)),
    ):
        added = np.diff(counters, axis=0, prepend=0)
        yield _Link(f"the step of lifetime {name}", "rated", added, wanted, 2**-14)


def _checks(
    outcomes: Sequence[Outcome], followed: Followed, links: Sequence[_Link]
) -> list[FloatCheck | None]:
    """What is found of a record without an estimate goes to the next with one, or else the last."""
    given = np.flatnonzero([outcome.estimate.given for outcome in outcomes])
    checks: list[FloatCheck | None] = [None] * len(outcomes)
    if not len(given):
        return checks
    owners = given[given.searchsorted(np.arange(len(outcomes))).clip(max=len(given) - 1)]
    faults = defaultdict(list)
    for record, fault in sorted((x for link in links for x in link.faults()), key=itemgetter(0)):
        faults[owners[record]].append(fault)
    rejoins, soh_pct = np.bincount(owners, followed.rejoined), _soh_pct(followed)
    health = following.FAULT_PER_ALLOWED * following.allowed_about(followed.rows)[:, State.HEALTH]
    for at in given.tolist():
        allowed_pp = 100 * HEALTH_UNIT * health[at] + _ROUNDING_PP
        soh = Comparison("SOH", "pp", outcomes[at].estimate.soh_cpct / 100, soh_pct[at], allowed_pp)
        checks[at] = FloatCheck(soh_pct[at], (*faults[at], soh), int(rejoins[at]))
    return checks


def compare(
    settings: Settings,
    files: Files,
    logs: Sequence[Log],
    outcomes: Sequence[Sequence[Outcome]],
    in_series: bool,
) -> list[list[FloatCheck | None]]:
    if not outcomes[0]:
        return [[] for _ in logs]
    tables, clock_ms = _records(settings, logs, len(outcomes[0]), in_series)
    gauge, head = FloatGauge(settings, files, len(logs)), compiled_networks(files).get("head")
    all_findings = [findings_of(own) for own in outcomes]
    cells = following.follow(gauge, [Record.each(x, clock_ms) for x in tables], all_findings)
    checks = []
    for log, own, wanted, findings, followed in zip(
        logs, outcomes, tables, all_findings, cells, strict=True
    ):
        records = Records.of(own)
        links = list(_record_links(settings, records, wanted))
        if head:
            links += _network_links(own, findings, followed, head.output)
        steps = list(Record.each(records, clock_ms))
        repeated = single_steps.repeat(gauge.gauge, head, own, steps, findings)
        links += _state_links(findings, followed, repeated)
        found = following.states_found(findings)
        rating_mah = rated_mah(log) or settings.rated_mah
        links += _output_links(gauge.gauge, own, findings, found, rating_mah)
        known, first = reading.known_of(gauge.gauge, found), logs[0] if in_series else None
        links += (_Link(*each) for each in reading.links(settings, log, own, known, first))
        checks.append(_checks(own, followed, links))
    return checks
