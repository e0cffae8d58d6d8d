"""The figures of docs/gauge.md that `edgesoh evaluate` does not give.

python -m tools.gauge_trials DATA [PART ...]
"""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from c_kernels import Cell, Model, Outcome, Status
from edge_models.bundle import Bundle
from edge_models.cells.rows import cycle_rows, select_rows
from edge_models.cells.samples import rated_mah, to_samples
from edge_models.compiler.image import build_image
from edge_models.logs import read_log
from edge_models.logs.log import Checkups, Log
from edge_models.references.integer_reference import integer_reference
from edge_models.simulation.simulator import simulate_cells
from edge_models.training.train import train
from tools.trial_scores import DAY_S, FIRST_SCORED_DAY, between, cells, from_laboratory, run_parts

MID_LIFE_DAYS = range(24, 85, 12)
Run = Callable[[Bundle, Log], dict[int, Outcome]]


def outcomes_of(bundle: Bundle, log: Log) -> list[Outcome]:
    return integer_reference(bundle.model, log, observe=False)


def as_logged(bundle: Bundle, log: Log) -> dict[int, Outcome]:
    """The last outcome of each day."""
    return {outcome.cycle_count: outcome for outcome in outcomes_of(bundle, log)}


def without_network(bundle: Bundle, log: Log) -> dict[int, Outcome]:
    bare = Model(build_image(bundle.estimator.sections({}), {}))
    return {each.cycle_count: each for each in integer_reference(bare, log, observe=False)}


def from_day(first: int) -> Run:
    def run(bundle: Bundle, log: Log) -> dict[int, Outcome]:
        by_day = as_logged(bundle, between(log, first * DAY_S))
        return {day: each for day, each in by_day.items() if day >= first + FIRST_SCORED_DAY}

    return run


def with_lost_readings(bundle: Bundle, log: Log) -> dict[int, Outcome]:
    """One voltage in 20, and one current in 20."""
    lost = np.random.default_rng(0).random((2, len(log.time_s))) < 1 / 20
    voltage_v, current_a = np.where(lost, np.nan, [log.voltage_v, log.current_a])
    return as_logged(bundle, dataclasses.replace(log, voltage_v=voltage_v, current_a=current_a))


def ten_times_denser(bundle: Bundle, log: Log) -> dict[int, Outcome]:
    """Straight lines between the samples, but not across a sleep."""
    at = np.arange(10 * len(log.time_s) - 9) / 10
    asleep = np.r_[np.diff(log.time_s) > 600, False]
    at = at[(at % 1 == 0) | ~asleep[at.astype(int)]]
    names = ("time_s", "voltage_v", "current_a", "temperature_c")
    columns = {name: np.interp(at, np.arange(len(asleep)), getattr(log, name)) for name in names}
    dense = dataclasses.replace(select_rows(log, at.astype(int)), **columns)
    return as_logged(bundle, dense)


def rebooted_daily(bundle: Bundle, log: Log) -> dict[int, Outcome]:
    """At a random sample, with no flush before it and no word of how long it lasted."""
    random, samples = np.random.default_rng(0), to_samples(log)
    by_day: dict[int, Outcome] = {}
    cell = Cell(bundle.model, rated_mah(log))
    for day, rows in cycle_rows(log.cycle_count):
        cut = int(random.integers(rows.start, rows.stop))
        outcomes = cell.feed(samples[rows.start : cut], observe=False)
        state, cell = cell.save(), Cell(bundle.model, rated_mah(log))
        cell.restore(state)
        outcomes += cell.feed(samples[cut : rows.stop], observe=False)
        by_day[day] = outcomes[-1] if outcomes else by_day[day - 1]
    return by_day


@dataclasses.dataclass(frozen=True)
class Score:
    rmse_pp: float
    worst_pp: float
    covered: float
    width_pp: float
    resistance_error: float

    def __str__(self) -> str:
        return (
            f"{self.rmse_pp:.2f} pp, worst cell {self.worst_pp:.2f}; the interval covers "
            f"{self.covered:.0%} and is {self.width_pp:.1f} pp wide; resistance is off by "
            f"{self.resistance_error:.1%}"
        )


def score(bundle: Bundle, logs: Sequence[Log], run: Run = as_logged) -> Score:
    tables = []
    for log in logs:
        assert log.labels and log.rated_ah and log.labels.resistance_ohm is not None
        by_day, rows = run(bundle, log), []
        soh_pct, days = 100 * log.labels.capacity_ah / log.rated_ah, log.labels.cycle_count
        for day, pct, ohm in zip(days, soh_pct, log.labels.resistance_ohm, strict=True):
            if day >= FIRST_SCORED_DAY and pct >= 60 and (outcome := by_day.get(day)):
                found, details = outcome.estimate, outcome.details
                assert found.given and details
                width_pp = (found.soh_high_cpct - found.soh_low_cpct) / 100
                off = details.resistance_uohm / 1e6 / ohm - 1
                rows.append((found.soh_cpct / 100 - pct, width_pp, off))
        tables.append(np.array(rows))
    roots = np.sqrt([np.mean(table**2, axis=0) for table in tables])
    errors_pp, widths_pp, _ = np.concatenate(tables).T
    covered = np.mean(np.abs(errors_pp) <= widths_pp / 2)
    return Score(
        roots[:, 0].mean(), roots[:, 0].max(), covered, widths_pp.mean(), roots[:, 2].mean()
    )


def from_mid_life(bundle: Bundle, logs: Sequence[Log]) -> Score:
    """The mean over several first days, and the worst cell of any. One start can hide a trap."""
    scores = [dataclasses.astuple(score(bundle, logs, from_day(day))) for day in MID_LIFE_DAYS]
    mean = Score(*np.mean(scores, axis=0))
    return dataclasses.replace(mean, worst_pp=Score(*np.max(scores, axis=0)).worst_pp)


def last_word(bundle: Bundle, log: Log) -> str:
    found = outcomes_of(bundle, log)[-1].estimate
    interval = f"{found.soh_low_cpct / 100:.1f} to {found.soh_high_cpct / 100:.1f}"
    return f"{found.soh_cpct / 100:.1f} % ({interval}), {found.status.word}"


def share_ok(bundle: Bundle, logs: Sequence[Log]) -> float:
    statuses = [each.estimate.status for log in logs for each in outcomes_of(bundle, log)]
    return statuses.count(Status.OK) / len(statuses)


def halves_of_car(data: Path) -> tuple[Log, dict[float, Log]]:
    """The first, and the second with its current scaled."""
    car = read_log(data / "vehicles" / "car-1.bdf.parquet")
    middle_s = (car.time_s[0] + car.time_s[-1]) / 2
    later = between(car, middle_s)
    scaled = {
        by: dataclasses.replace(later, current_a=later.current_a * by) for by in (1, 0.9, 0.8)
    }
    return between(car, 0, middle_s), scaled


def parts_of_panasonic(data: Path) -> tuple[Log, Log]:
    """Days 0 to 62, with only their own check-ups, and days 62 to 130."""
    (log,) = cells(data, "panasonic")
    assert log.checkups
    early = log.checkups.time_s < 62 * DAY_S
    checkups = Checkups(*(column[early] for column in dataclasses.astuple(log.checkups)))
    first = dataclasses.replace(between(log, 0, 62 * DAY_S), checkups=checkups)
    return first, between(log, 62 * DAY_S, 130 * DAY_S)


def faults(data: Path) -> Iterator[tuple[str, object]]:
    for name in ("nmc", "lfp"):
        bundle, logs = from_laboratory(data, name), cells(data, f"{name}_use")
        for run in (as_logged, with_lost_readings, rebooted_daily, ten_times_denser):
            yield f"{name}, {run.__name__.replace('_', ' ')}", score(bundle, logs, run)
        yield f"{name}, from mid-life", from_mid_life(bundle, logs)


def vehicles(data: Path) -> Iterator[tuple[str, object]]:
    first, scaled = halves_of_car(data)
    bundle = train("gauge", [first])
    for by, log in scaled.items():
        yield f"car-1, current times {by}", last_word(bundle, log)
    bus_10, bus_8, _ = cells(data, "vehicles")
    bundle = train("gauge", [bus_8])
    yield "bus-10", f"{last_word(bundle, bus_10)}; {share_ok(bundle, [bus_10]):.0%} of records ok"


def panasonic(data: Path) -> Iterator[tuple[str, object]]:
    first, later = parts_of_panasonic(data)
    yield "panasonic", last_word(train("gauge", [first]), later)


def chemistry(data: Path) -> Iterator[tuple[str, object]]:
    for name in ("nmc", "lfp"):
        for folder in ("nmc_use", "lfp_use", "calce_fragments", "nasa_fragments", "panasonic"):
            share = share_ok(from_laboratory(data, name), cells(data, folder))
            yield f"{name} on {folder}", f"{share:.1%} of records ok"


def simulator(_data: Path) -> Iterator[tuple[str, object]]:
    """The demo's cells, on which none of the gauge's constants were chosen."""
    logs = [
        log
        for seed, duty in enumerate(("commuter", "taxi", "storage", "tool"), start=1)
        for log in simulate_cells(6, seed=100 * seed, duty=duty, days=42)
    ]
    for count, days in ((6, 24), (9, 50)):
        bundle = train("gauge", simulate_cells(count, duty="lab", days=days))
        for run in (as_logged, without_network):
            label = f"{count} cells of {days} cycles, {run.__name__.replace('_', ' ')}"
            yield label, score(bundle, logs, run)


if __name__ == "__main__":
    run_parts(__doc__, faults, vehicles, panasonic, chemistry, simulator)
