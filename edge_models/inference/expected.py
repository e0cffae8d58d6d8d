"""What a board must answer to a log: both references, side by side."""

from collections.abc import Sequence
from dataclasses import dataclass

from c_kernels import Outcome
from edge_models.bundle import Bundle
from edge_models.cells.samples import Samples, Wake, rated_mah, to_samples, wakes
from edge_models.logs.log import Log
from edge_models.references.agreement import FloatCheck
from edge_models.references.integer_reference import integer_reference, pack_reference


@dataclass(frozen=True)
class Expected:
    samples: Samples
    wakes: list[Wake]
    rated_mah: int  # 0 takes the model's
    outcomes: list[Outcome]
    checks: list[FloatCheck | None]  # for each outcome
    times_s: list[float]  # of each outcome, on the log's clock


def _expected(log: Log, outcomes: list[Outcome], checks: list[FloatCheck | None]) -> Expected:
    times_s = [float(log.time_s[outcome.rows.stop - 1]) for outcome in outcomes]
    return Expected(to_samples(log), wakes(log), rated_mah(log), outcomes, checks, times_s)


def expect(bundle: Bundle, log: Log) -> Expected:
    outcomes = integer_reference(bundle.model, log)
    return _expected(log, outcomes, bundle.estimator.compare(bundle.files, log, outcomes))


def expect_in_series(bundle: Bundle, logs: Sequence[Log]) -> list[Expected]:
    outcomes = pack_reference(bundle.model, logs)
    checks = bundle.estimator.pack_compare(bundle.files, logs, outcomes)
    return [_expected(*each) for each in zip(logs, outcomes, checks, strict=True)]
