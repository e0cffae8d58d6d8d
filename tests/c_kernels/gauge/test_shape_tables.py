"""The tables that give a gauge its shapes without a network."""

import numpy as np
import pytest

from c_kernels import Cell, KernelError, Model
from c_kernels.binding.layout import pack_image
from edge_models.methods.gauge.cell_model import FINE_SOC
from edge_models.methods.gauge.settings import sections
from tests import gauges


class TiltedCell(gauges.IdealCell):
    """Its curve sags towards empty, as if it held less."""

    def voltage_v(self, time_s):
        return super().voltage_v(time_s) - 0.08 * (1 - self.soc(time_s)) ** 2


def _section(shapes):
    variances = np.add(gauges.settings().first_variances, [0, 0, 0, 0, 0, 1, 1, 0]).tolist()
    return sections(gauges.settings(first_variances=variances, curve_by_shape=shapes), {})["GAUG"]


def _error_pp(shapes):
    cell = Cell(Model(pack_image({"GAUG": _section(shapes)})))
    return abs(gauges.run(TiltedCell().samples(), cell)[-1].estimate.soh_cpct / 100 - 80)


SAG, NONE = (0.08 * (1 - FINE_SOC) ** 2).tolist(), [0] * len(FINE_SOC)


@pytest.mark.parametrize("shapes", [(SAG, NONE), (NONE, SAG)])
def test_a_shape_is_not_taken_for_wear(shapes):
    assert _error_pp(None) > 4
    assert _error_pp(shapes) < 1.5


def test_part_of_the_tables_is_refused():
    with pytest.raises(KernelError):
        pack_image({"GAUG": _section((SAG, NONE))[:-4]})
