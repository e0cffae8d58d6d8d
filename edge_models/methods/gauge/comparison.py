"""The gauge's float reference, and how every number of the library's is held to it.

1. Each record's means, against float from the same samples.
2. The network's outputs, against its float file.
3. Each step of the filter, against one float step from the same state, record and outputs.
4. SOH, against the whole float gauge, which takes the library's state only after an outlier.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from c_kernels import Outcome, Stage, Status
from c_kernels.description import GAUGE_OUTPUTS, State
from edge_models.cells.samples import rated_mah, to_samples, wakes
from edge_models.compiler import CompiledNetwork
from edge_models.logs.log import Floats, Log
from edge_models.methods.gauge import cell_model, float_filter
from edge_models.methods.gauge.float_filter import POINTS, FilterState
from edge_models.methods.gauge.float_records import float_records
from edge_models.methods.gauge.reading import comparison as reading
from edge_models.methods.gauge.records import Load, Records, findings_of
from edge_models.methods.gauge.settings import HEALTH_UNIT, SOC_UNIT, Settings
from edge_models.references.agreement import Comparison, FloatCheck, in_steps
from edge_models.references.estimates import FloatEstimate
from edge_models.references.networks import Files, compiled_networks, network_file, run_float

_RECORD_V, _RECORD_CHARGE, _RECORD_LOAD = 2e-4, 1e-4, 0.01
_NETWORK_STEPS, _MEAN_NETWORK_STEPS = 64, 8
_MIN_RECORDS_FOR_MEAN = 50
# Shares of the deviation that a state had before the step, and of the product of two such.
_STEP_MEAN, _STEP_COVARIANCE = 0.01, 0.01
_ROUNDING_PP = 0.015

# The records' rounding, and a network whose level is two steps out across a window of 100 mV.
_RECORDS_PP, _PP_PER_LEVEL_STEP_V = 0.25, 2 * 100 / 0.1


def tolerance_pp(settings: Settings, head: CompiledNetwork | None) -> float:
    step_v = settings.output_volts[0] * head.output.scale if head else 0
    return _RECORDS_PP + _PP_PER_LEVEL_STEP_V * step_v


class _FloatRun(NamedTuple):
    own_records: Records  # this and the next two are the library's
    findings: NDArray[np.void]
    own_state: FilterState
    records: Records
    outputs: Floats
    filter_state: FilterState


def _run(
    settings: Settings, files: Files, log: Log, outcomes: Sequence[Outcome], records: Records | None
) -> _FloatRun:
    own_records, findings = Records.of(outcomes), findings_of(outcomes)
    own_state = FilterState.found(findings)
    if records is None:
        (records,) = float_records(
            to_samples(log), rated_mah(log) or settings.rated_mah, wakes(log)
        )
    # A library that makes too many records then fails on the first of them.
    records = records[np.arange(len(outcomes)).clip(max=len(records) - 1)]
    read = np.isfinite(records.temperature_dc) & settings.reads_temperature
    usual_dc = np.clip(250, *settings.temperatures_dc)
    records = replace(records, temperature_dc=np.where(read, records.temperature_dc, usual_dc))
    outputs = np.zeros((len(records) * POINTS, GAUGE_OUTPUTS))
    if tflite := files.get(network_file("head", "float")):
        raw = cell_model.raw_inputs(*float_filter.point_conditions(settings, records, findings))
        outputs = run_float(tflite, cell_model.network_inputs(settings, raw))
        if head := compiled_networks(files).get("head"):
            outputs = (in_steps(outputs, head.output) - head.output.zero_point) * head.output.scale
    steps = float_filter.prepare(settings, records, findings, outputs)
    filter_state = float_filter.run(settings, steps, own_state)
    return _FloatRun(own_records, findings, own_state, records, outputs, filter_state)


def float_reference(
    settings: Settings,
    files: Files,
    log: Log,
    outcomes: Sequence[Outcome],
    in_pack: Records | None = None,
) -> list[FloatEstimate | None]:
    if not outcomes:
        return []
    run = _run(settings, files, log, outcomes, in_pack)
    margins_pp = float_filter.margin_pp(settings, run.filter_state, run.findings)
    numbers = float_filter.soh_pct(run.filter_state).tolist(), margins_pp
    return [
        FloatEstimate(soh_pct, margin_pp=float(margin_pp)) if outcome.estimate.given else None
        for outcome, soh_pct, margin_pp in zip(outcomes, *numbers, strict=True)
    ]


class _Link(NamedTuple):
    """A row for each record, of one number or of several."""

    name: str
    unit: str
    integers: ArrayLike
    references: ArrayLike
    allowed: ArrayLike

    def worst_of_each(self) -> Iterator[Comparison]:
        arrays = np.broadcast_arrays(self.integers, self.references, self.allowed)
        table = np.array(arrays, float).reshape(3, len(arrays[0]), -1)
        worst = np.argmax(np.abs(table[0] - table[1]) - table[2], axis=1)
        picked = table[:, np.arange(len(worst)), worst].T.tolist()
        for at, numbers in zip(worst.tolist(), picked, strict=True):
            name = f"{self.name} {at}" if table.shape[2] > 1 else self.name
            yield Comparison(name, self.unit, *numbers)


def _record_links(own: Records, wanted: Records) -> Iterator[_Link]:
    yield _Link("the record's voltage", "V", own.voltage_v, wanted.voltage_v, _RECORD_V)
    yield _Link("the record's charge", "capacities", own.charges, wanted.charges, _RECORD_CHARGE)
    yield _Link("the record's middle", "capacities", own.middle, wanted.middle, _RECORD_CHARGE)
    yield _Link("the record's load", "C", own.loads, wanted.loads, _RECORD_LOAD)


def _own_outputs(outcomes: Sequence[Outcome], zero_point: int) -> Floats:
    steps = np.full((len(outcomes), POINTS * GAUGE_OUTPUTS), float(zero_point))
    for row, outcome in zip(steps, outcomes, strict=True):
        if data := outcome.stages.get(Stage.HEAD):
            row[:] = np.frombuffer(data, np.int8)
    return steps


def _network_links(
    own_steps: Floats, float_steps: Floats, ran: NDArray[np.bool_]
) -> Iterator[_Link]:
    wanted = np.where(ran[:, None], float_steps.reshape(own_steps.shape), own_steps)
    yield _Link("head output", "steps", own_steps, wanted, _NETWORK_STEPS)
    # Rounding averages out, and a fault does not.
    gaps = (own_steps - wanted).reshape(-1, POINTS, GAUGE_OUTPUTS).mean(axis=1).cumsum(axis=0)
    counts = np.maximum(ran.cumsum(), _MIN_RECORDS_FOR_MEAN)[:, None]
    name = "up to here, the mean error of head output"
    yield _Link(name, "steps", gaps / counts, 0, _MEAN_NETWORK_STEPS)


def _step_links(settings: Settings, own: FilterState, steps: float_filter.Steps) -> Iterator[_Link]:
    pairs = zip(FilterState.first(settings), own, strict=True)
    before = FilterState(*(np.concatenate([first, rest[:-1]]) for first, rest in pairs))
    wanted = float_filter.step(settings, settings.tuned, before, steps)
    before.reset_soc(steps.lost_before)
    widest = np.maximum(before.covariances, wanted.covariances)
    deviations = np.sqrt(np.einsum("nii->ni", widest))
    yield _Link("state", "units", own.means, wanted.means, _STEP_MEAN * deviations)
    allowed = _STEP_COVARIANCE * deviations[:, None] * deviations[:, :, None] + 2**-26
    yield _Link("covariance", "units", own.covariances, wanted.covariances, allowed)


def _own_charges(records: Records) -> Floats:
    """In and out of the cell. A balancer first cancels the string's current the other way."""
    ways = records.charges - np.maximum(np.outer(records.balanced, [1, -1]), 0)
    return np.maximum(ways, 0) + np.maximum(-ways, 0)[:, ::-1]


def _report_links(
    settings: Settings, outcomes: Sequence[Outcome], run: _FloatRun, rating_mah: int
) -> Iterator[_Link]:
    records, findings, own = run.own_records, run.findings, run.own_state
    soh_pct, margin_pp = float_filter.soh_pct(own), float_filter.margin_pp(settings, own, findings)
    wanted_pct = np.column_stack([soh_pct, np.maximum(soh_pct - margin_pp, 0), soh_pct + margin_pp])
    estimates = [outcome.estimate for outcome in outcomes]
    given_pct = np.array([(e.soh_cpct, e.soh_low_cpct, e.soh_high_cpct) for e in estimates]) / 100
    wanted_pct[[not estimate.given for estimate in estimates]] = 0
    for column, name in enumerate(("SOH", "the low end of SOH", "the high end of SOH")):
        yield _Link(name, "pp", given_pct[:, column], wanted_pct[:, column], _ROUNDING_PP)

    soc_pct = np.clip(100 * SOC_UNIT * own.means[:, State.SOC], 0, 100)
    yield _Link("the state of charge", "pp", findings["soc_cpct"] / 100, soc_pct, _ROUNDING_PP)
    resistance_v = float_filter.resistance_v(settings, own)
    given_v = findings["resistance_uohm"] / 1e9 * rating_mah
    yield _Link("the resistance", "V at 1C", given_v, resistance_v, 2e-5 + rating_mah / 1e9)

    latest_v = findings["latest_voltage_q24"] / 2**24
    mean_v = np.where(records.voltage_v > 0, records.voltage_v, latest_v)[:, None]
    above_v = resistance_v[:, None] * (records.rates - records.loads[:, [Load.RATE]])
    charges = _own_charges(records)
    energies = np.maximum(charges * (mean_v + above_v), 0)
    for name, counters, wanted in (
        ("charge", findings["charges_q16"] / 2**16, charges),
        ("energy", findings["energies_q14"] / 2**14, energies),
    ):
        added = np.diff(counters, axis=0, prepend=0)
        yield _Link(f"the step of lifetime {name}", "rated", added, wanted, 2**-14)


def _status_links(
    settings: Settings, outcomes: Sequence[Outcome], run: _FloatRun
) -> Iterator[_Link]:
    """What must be so of an estimate that says `ok`."""
    ok = np.array([outcome.estimate.status == Status.OK for outcome in outcomes])
    findings = run.findings
    monitors = findings["monitors_q12"] / 2**12
    misfits, shares = monitors[:, 0], monitors[:, 1:]
    yield _Link("the misfit, while ok", "deviations", ok * misfits, 0, settings.misfit_limit)
    yield _Link("unfamiliar use, while ok", "of recent use", ok[:, None] * shares, 0, 0.5)
    ages = run.own_state.means[:, State.HEALTH] - settings.usual_health
    beyond_pp = 100 * HEALTH_UNIT * (ages - np.clip(ages, *settings.credible_ages))
    yield _Link("SOH beyond what is credible, while ok", "pp", ok * beyond_pp, 0, _ROUNDING_PP)


def compare(
    settings: Settings,
    files: Files,
    log: Log,
    outcomes: Sequence[Outcome],
    in_pack: Records | None = None,
    first_in_series: Log | None = None,
) -> list[FloatCheck | None]:
    if not outcomes:
        return []
    run = _run(settings, files, log, outcomes, in_pack)
    records, findings, own = run.own_records, run.findings, run.own_state
    outputs = np.zeros_like(run.outputs)
    links = list(_record_links(records, run.records))
    if head := compiled_networks(files).get("head"):
        own_steps = _own_outputs(outcomes, head.output.zero_point)
        links += _network_links(
            own_steps, in_steps(run.outputs, head.output), findings["stride"] > 0
        )
        outputs = (own_steps.reshape(outputs.shape) - head.output.zero_point) * head.output.scale
    links += _step_links(settings, own, float_filter.prepare(settings, records, findings, outputs))
    links += _report_links(settings, outcomes, run, rated_mah(log) or settings.rated_mah)
    links += _status_links(settings, outcomes, run)
    known = reading.known_of(settings, findings)
    links += map(_Link._make, reading.links(settings, log, outcomes, known, first_in_series))

    checks: list[FloatCheck | None] = []
    earlier_faults: list[Comparison] = []  # of records without an estimate, for the next with one
    by_record = zip(*(link.worst_of_each() for link in links), strict=True)
    float_pct = float_filter.soh_pct(run.filter_state).tolist()
    for outcome, soh_pct, comparisons in zip(outcomes, float_pct, by_record, strict=True):
        if outcome.estimate.given:
            checks.append(FloatCheck(soh_pct, (*earlier_faults, *comparisons)))
            earlier_faults = []
        else:
            checks.append(None)
            earlier_faults += [each for each in comparisons if not each.holds]
    return checks
