"""The float gauge of a cell, or of cells in series."""

from collections.abc import Sequence

import numpy as np

from edge_models.logs.log import Floats
from edge_models.methods.gauge.reference import alerts, cell_state
from edge_models.methods.gauge.reference.cell_voltage import gauge_of
from edge_models.methods.gauge.reference.step import Record, Step
from edge_models.methods.gauge.reference.update import update
from edge_models.methods.gauge.settings import Settings
from edge_models.references.networks import Files, FloatNetwork, compiled_networks, network_file


class FloatGauge:
    """Without files, no network runs."""

    def __init__(self, settings: Settings, files: Files, cell_count: int) -> None:
        self.gauge = gauge_of(settings, None)
        if tflite := files.get(network_file("head", "float")):
            network, lowest, highest = FloatNetwork(tflite), -np.inf, np.inf
            if head := compiled_networks(files).get("head"):
                lowest, highest = (
                    np.array([-128, 127]) - head.output.zero_point
                ) * head.output.scale

            def within_int8(inputs: Floats) -> Floats:
                return np.minimum(np.maximum(network(inputs), lowest), highest)

            self.gauge = gauge_of(settings, within_int8, network.input_count)
        self.cells = [cell_state.start(self.gauge) for _ in range(cell_count)]
        self._neighbours: list[alerts.Compared] = []

    def take(self, records: Sequence[Record]) -> list[Step]:
        """One record, as each cell saw it."""
        steps, compared = [], []
        for cell, record in zip(self.cells, records, strict=True):
            depth = alerts.depth(cell.kalman)
            steps.append(step := update(cell, self.gauge, record))
            compared.append(alerts.update(cell, step, depth, self._neighbours))
            cell_state.report(cell, step)
        self._neighbours = [each for each in compared if each]
        return steps
