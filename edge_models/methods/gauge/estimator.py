"""The gauge behind the common interface."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from c_kernels import SAMPLE, Outcome
from c_kernels.binding.values import INITIAL_SOH_CPCT, MAX_INITIAL_MARGIN_CPCT
from c_kernels.description import HIGHEST_END_MV, LEAST_SPAN_MV, LOWEST_END_MV
from edge_models.base.errors import InputError
from edge_models.base.progress import Progress
from edge_models.cells.samples import Samples
from edge_models.compiler import CompiledNetwork
from edge_models.fitting.job import Product
from edge_models.logs.log import Log
from edge_models.methods.estimator import Estimator, Scores, Traits
from edge_models.methods.gauge import cell_model, comparison, rows
from edge_models.methods.gauge.life.comparison import with_life
from edge_models.methods.gauge.life.settings import NETWORK, LifeSettings, life_sections
from edge_models.methods.gauge.life.training import TrainedLife, fit_life, taught_lives
from edge_models.methods.gauge.reading.snapshot import ends_of
from edge_models.methods.gauge.recipe import GaugeRecipe
from edge_models.methods.gauge.records import GAP_MS, Load
from edge_models.methods.gauge.settings import HEALTH_UNIT, Settings, sections
from edge_models.methods.gauge.training import steps
from edge_models.methods.gauge.training.steps import GaugeExamples
from edge_models.references.agreement import FloatCheck
from edge_models.references.estimates import FloatEstimate, Prediction
from edge_models.references.networks import Files, network_file

_REST_C, _STEADY_C = 0.02, 0.1
_DAYS_UNSEEN = 3  # which make a history long enough for a forecast
_BASES = {
    "logs": "too few ageing cells to hold any out; three would measure it",
    "new_cells": "new cells and built-in ageing; three ageing cells would measure it",
    "datasheet": "a datasheet and built-in ageing; the test of `edgesoh plan` would narrow it",
    "chemistry": "built-in knowledge of the chemistry alone",
}


@dataclass(frozen=True)
class _Fitted(Product):
    life: TrainedLife | None = None


class GaugeEstimator(Settings, Estimator):
    kind: Literal["gauge"] = "gauge"
    life: LifeSettings | None = None

    recipe_type = GaugeRecipe

    @classmethod
    def read(cls, recipe: GaugeRecipe, logs: Iterable[Log], seed: int) -> GaugeExamples:
        logs = list(logs)
        examples = steps.read(recipe, logs, seed)
        rated_ah = examples.tables.settings.rated_mah / 1000
        return replace(examples, lives=taught_lives(recipe.life, logs, rated_ah))

    @classmethod
    def fit(cls, examples: GaugeExamples, progress: Progress) -> Product:
        product = steps.fit(examples, progress)
        if not examples.recipe.life.forecast:
            return product
        life = fit_life(examples.recipe.life, examples.lives, examples.seed, progress)
        return _Fitted(product.files | life.files, product.findings, life)

    @classmethod
    def calibrate(cls, examples: GaugeExamples, product: Product) -> Iterator[tuple[Self, Scores]]:
        settings, scores = steps.calibrate(examples, product)
        learned = dict(settings.with_tuning())
        if isinstance(product, _Fitted) and product.life:
            learned["life"], scores = product.life.settings, scores | product.life.scores
        yield cls(**learned), scores

    def sections(self, networks: Mapping[str, CompiledNetwork]) -> dict[str, bytes]:
        return sections(self, networks) | (life_sections(self.life, networks) if self.life else {})

    def tolerance_pp(self, networks: Mapping[str, CompiledNetwork]) -> float:
        return comparison.tolerance_pp(self, networks.get("head"))

    def with_initial_soh(self, soh_pct: float, margin_pp: float) -> Self:
        lowest_pct, highest_pct = (limit / 100 for limit in INITIAL_SOH_CPCT)
        if not lowest_pct <= soh_pct <= highest_pct:
            raise InputError(
                f"A gauge cannot start at an SOH of {soh_pct:g} %. Give --initial-soh in percent, "
                f"from {lowest_pct:g} to {highest_pct:g}."
            )
        if not 1 <= 100 * margin_pp <= MAX_INITIAL_MARGIN_CPCT:
            raise InputError(
                f"A gauge cannot start with a margin of {margin_pp:g} points. Give "
                f"--initial-soh-margin from 0.01 to {MAX_INITIAL_MARGIN_CPCT / 100:g}."
            )
        return self.with_tuning(initial_soh_cpct=100 * soh_pct, initial_margin_cpct=100 * margin_pp)

    def with_voltages(self, empty_v: float | None, full_v: float | None) -> Self:
        given = {"empty_v": empty_v, "full_v": full_v}
        changes = {name: volts for name, volts in given.items() if volts is not None}
        ends = ends_of(self)._replace(**changes)
        if not ends.are_possible:
            raise InputError(
                f"A cell cannot be empty at {ends.empty_v:.4g} V and full at {ends.full_v:.4g} V. "
                "Give --empty-v and --full-v in volts for one cell, between "
                f"{LOWEST_END_MV / 1000:g} and {HIGHEST_END_MV / 1000:g}, and with full at least "
                f"{LEAST_SPAN_MV / 1000:g} above empty."
            )
        return self.with_tuning(**changes)

    def defect(self, files: Files, has_image: bool) -> str | None:
        names = [network_file("head", precision) for precision in ("float", "int8")]
        if any(self.output_volts) and (absent := [name for name in names if name not in files]):
            return f"it lacks {absent[0]}"
        names = [network_file(NETWORK, precision) for precision in ("float", "int8")]
        if any((name in files) != bool(self.life and self.life.has_network) for name in names):
            return "its manifest does not describe its life network"
        return None if has_image else "its manifest does not describe its model"

    @property
    def traits(self) -> Traits:
        lowest_pct, highest_pct = (100 * HEALTH_UNIT * (self.usual_health + a) for a in self.ages)
        seen = [
            f"SOH {lowest_pct:.0f} to {highest_pct:.0f} %",
            f"{self.rates[0]:.2f}C to {self.rates[1]:.2f}C",
        ]
        if self.gentlest_rate > _REST_C:
            seen.append(f"no rests and nothing below {2 * self.gentlest_rate:.2f}C at mid-charge")
        if self.sharpest_change < _STEADY_C:
            seen.append("only steady loads")
        if self.reads_temperature:
            seen.append("{:.0f} to {:.0f} °C".format(*np.divide(self.temperatures_dc, 10)))
        basis = "measured on held-out cells"
        if self.interval_assumed:
            basis = f"rests on assumptions, from {_BASES[self.basis]}"
        return Traits(
            reads="any use",
            rated_mah=self.rated_mah,
            gap_ms=GAP_MS,
            reads_temperature=self.reads_temperature,
            end_of_life_pct=self.life.end_of_life_pct if self.life else 0,
            continuous=True,
            stage_names={"phase": "record", "indicators": "filter", "encoder": "life"},
            facts=[
                ("training saw" if self.basis == "logs" else "built for", ", ".join(seen)),
                ("empty and full", "{0.empty_v:.2f} V and {0.full_v:.2f} V".format(ends_of(self))),
                ("90 % interval", f"+/- {100 * self.margin_floor:.2f} pp or more; {basis}"),
                ("life left", self.life.described if self.life else ""),
                *(("warning", text) for text in self.warnings),
            ],
        )

    def float_reference(
        self, files: Files, log: Log, outcomes: Sequence[Outcome]
    ) -> list[FloatEstimate | None]:
        return comparison.float_reference(self, files, [log], [outcomes], in_series=False)[0]

    def compare(
        self, files: Files, log: Log, outcomes: Sequence[Outcome]
    ) -> list[FloatCheck | None]:
        checks = comparison.compare(self, files, [log], [outcomes], in_series=False)
        return with_life(self.life, files, [outcomes], checks)[0]

    def pack_float_reference(
        self, files: Files, logs: Sequence[Log], outcomes: Sequence[Sequence[Outcome]]
    ) -> list[list[FloatEstimate | None]]:
        return comparison.float_reference(self, files, logs, outcomes, in_series=True)

    def pack_compare(
        self, files: Files, logs: Sequence[Log], outcomes: Sequence[Sequence[Outcome]]
    ) -> list[list[FloatCheck | None]]:
        checks = comparison.compare(self, files, logs, outcomes, in_series=True)
        return with_life(self.life, files, outcomes, checks)

    def by_cycle(self, outcomes: Sequence[Outcome]) -> dict[int, Outcome]:
        return rows.latest_by_cycle(outcomes)

    def predictions(self, log: Log, outcomes: Sequence[Outcome]) -> list[Prediction]:
        return rows.predictions_from(log, outcomes)

    def synthetic_samples(self) -> tuple[Samples, int]:
        """Down and up the model's own curve at C/2. Charge then moves unseen, to force a search."""
        down = np.linspace(0.9, 0.2, 505)
        soc = np.r_[down, down[::-1], down[250:]]
        rate = np.repeat([-0.5, 0.5, -0.5], [len(down), len(down), len(down) - 250])
        loads = np.zeros((len(soc), len(Load)))
        loads[:, : Load.HYSTERESIS] = rate[:, None]
        loads[:, Load.BENT], loads[:, Load.HYSTERESIS] = rate / 1.5, np.sign(rate)
        temperature_dc = np.full(len(soc), np.clip(250, *self.temperatures_dc))
        step_ms = np.full(len(soc), 10_000 * self.usual_health * HEALTH_UNIT)
        step_ms[2 * len(down)] = _DAYS_UNSEEN * 86_400_000 if self.life else 2 * GAP_MS

        samples = np.zeros(len(soc), SAMPLE)
        samples["time_ms"] = step_ms.cumsum()
        samples["current_ma"] = rate * self.rated_mah
        samples["voltage_mv"] = (
            1000 * cell_model.from_tables(self, soc, loads, temperature_dc).usual
        )
        samples["temperature_dc"], samples["has_temperature"] = temperature_dc, True
        return samples, self.rated_mah
