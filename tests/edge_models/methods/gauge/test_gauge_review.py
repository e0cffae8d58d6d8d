"""Faults of laboratory logs are repaired or named, and sound logs pass in silence."""

import dataclasses
from functools import cache

import numpy as np
import pytest

import edgesoh
from edge_models.base.errors import LogError
from edge_models.cells.datasheet import Datasheet
from edge_models.cells.rows import select_rows
from edge_models.logs import write_logs
from edge_models.logs.log import Checkups
from edge_models.methods.gauge.training.review import review

NMC = Datasheet(chemistry="nmc", rated_ah=2, full_v=4.2, empty_v=2.7)


@cache
def laboratory(chemistry="nmc", count=3):
    """At 25, 10 and 40 degrees."""
    return edgesoh.simulate_cells(count, chemistry=chemistry, duty="lab", days=12)


@cache
def cycled():
    return edgesoh.simulate_cells(2, cycles=40)


def reviewed(*logs, sheet=None):
    return review(logs, sheet, np.random.default_rng(0))


def said(*logs, sheet=None):
    return "\n".join(finding.text for finding in reviewed(*logs, sheet=sheet).findings)


def relabelled(log, by):
    labels = dataclasses.replace(log.labels, capacity_ah=log.labels.capacity_ah * by)
    return dataclasses.replace(log, labels=labels)


def soc_error(sound, mended):
    truth, found = reviewed(sound).cells[0], mended.cells[0]
    wanted = np.interp(found.log.time_s, sound.time_s, truth.truth.soc)
    assert np.isfinite(found.truth.soc).mean() > 0.9
    return np.nanpercentile(np.abs(found.truth.soc - wanted), 99)


def test_sound_logs_get_no_warning():
    assert said(*laboratory(), sheet=NMC) == ""
    assert said(*laboratory("lfp", 1)) == ""


def test_rests_that_start_late_are_mended():
    log = laboratory()[0]
    resting = np.abs(log.current_a) < 0.02
    loaded_s = np.maximum.accumulate(np.where(resting, -np.inf, log.time_s))
    kept = ~resting | ~np.r_[resting[1:], False]
    found = reviewed(select_rows(log, np.flatnonzero(kept | (log.time_s - loaded_s >= 59))))
    assert "s late" in found.findings[0].text
    assert soc_error(log, found) < 0.005


def test_a_logger_on_a_timer_is_left_alone():
    log = laboratory()[0]
    time_s = np.arange(log.time_s[0], log.time_s[-1], 30)
    timed = select_rows(log, np.searchsorted(log.time_s, time_s))
    assert " late" not in said(dataclasses.replace(timed, time_s=time_s))


@pytest.mark.parametrize("offset_c", [0.005, -0.005])
def test_a_current_offset_is_taken_off(offset_c):
    log = laboratory()[0]
    found = reviewed(dataclasses.replace(log, current_a=log.current_a + 2 * offset_c))
    assert f"{offset_c:+.4f}C" in found.findings[0].text
    assert np.abs(found.cells[0].log.current_a - log.current_a).max() < 0.0004
    assert soc_error(log, found) < 0.005


def test_an_imbalance_that_rests_do_not_show_is_named_and_widens_the_interval():
    log = laboratory()[0]
    current_a = log.current_a * np.where(log.current_a > 0, 1.08, 1)
    finding = reviewed(dataclasses.replace(log, current_a=current_a)).findings[0]
    assert "charge in differs from charge out" in finding.text
    assert finding.doubt > 0


def test_swapped_labels_are_named():
    first, second = cycled()
    swapped = [
        dataclasses.replace(a, labels=b.labels) for a, b in ((first, second), (second, first))
    ]
    assert "follow the labels of sim02" in said(*swapped)
    assert "another cell" not in said(first, second)
    assert "the same labels" in said(swapped[0], second)


def test_labels_that_age_faster_than_the_cell_are_named():
    assert "do not follow" in said(relabelled(laboratory()[0], np.linspace(1, 0.9, 12)))


def test_labels_from_another_temperature_are_named():
    mild, cold, warm = laboratory()
    assert "lower temperature" in said(relabelled(mild, 0.93))
    assert "temperature of 10 °C" in said(dataclasses.replace(cold, labels=None))
    assert "own test's temperature" in said(cold, relabelled(warm, 1.08))


def test_two_chemistries_are_refused_by_name():
    lfp = dataclasses.replace(laboratory("lfp", 1)[0], cell="iron")
    with pytest.raises(LogError, match=r"two chemistries.*iron.*lab01"):
        reviewed(laboratory()[0], lfp)


def test_a_cell_that_sags_in_the_cold_is_no_other_chemistry():
    mild, cold, _ = laboratory()
    # The charger still holds its voltage, to the end of the taper.
    sagging = dataclasses.replace(cold, voltage_v=cold.voltage_v - 0.8 * (cold.current_a < 0.01))
    found = reviewed(sagging).cells[0].whole
    assert np.median(found.voltage_v[np.abs(found.soc - 0.5) < 0.1]) < 3.3  # as low as LFP
    assert "chemistries" not in said(mild, sagging)


def test_a_datasheet_of_other_cells_is_refused_by_its_key():
    (lfp,) = laboratory("lfp", 1)
    with pytest.raises(LogError, match="'rated_ah'"):
        reviewed(lfp, sheet=NMC)
    with pytest.raises(LogError, match="'chemistry'"):
        reviewed(lfp, sheet=NMC.model_copy(update={"rated_ah": 1.1}))
    assert "'full_v'" in said(laboratory()[0], sheet=NMC.model_copy(update={"full_v": 4.35}))


def test_inspect_says_what_is_missing_and_what_it_costs(tmp_path, run_edgesoh):
    write_logs(cycled()[:1], tmp_path)
    printed = run_edgesoh("inspect", tmp_path).stdout
    assert "no pulses or rests" in printed
    assert "three ageing cells" in printed


def test_long_use_after_the_last_checkup_is_named():
    log = laboratory()[0]
    log = dataclasses.replace(log, time_s=log.time_s + 5 * 86400 * log.cycle_count, labels=None)

    def checked(row):
        checkups = Checkups(log.time_s[[0, row]], np.array([2.0, 1.9]), np.full(2, np.nan))
        return said(dataclasses.replace(log, checkups=checkups))

    assert "after its last check-up" in checked(len(log.time_s) // 4)
    assert "after its last check-up" not in checked(-1)
