"""One export of the gauge as a product, an Arduino library, a Zephyr module and for ESP-IDF.

The platforms themselves are stand-ins, so this checks our files and not their agreement with those.
"""

import errno
import json
import re
from pathlib import Path

import numpy as np
import pytest

import edgesoh
from c_kernels.sources import WARNING_FLAGS, c_files
from edge_models.cells.samples import to_samples
from tests import bundles
from tests.edgesoh.test_export import run

STAND_INS = Path(__file__).with_name("stand_ins")
C = ("cc", *WARNING_FLAGS, "-Werror")


@pytest.fixture(scope="module")
def soh(tmp_path_factory):
    """With library.o, built as Arduino does: all of src/, and no other folder to search."""
    folder = tmp_path_factory.mktemp("export")
    edgesoh.export(bundles.bundle("gauge"), folder)
    sources = folder.glob("src/**/*.c")
    run(*C, "-DARDUINO", "-Isrc", "-r", *sources, "-o", "library.o", folder=folder)
    return folder


def build(soh, name, *command):
    run(*command, "-Isrc", f"-I{STAND_INS}", "-xnone", "library.o", "-o", name, folder=soh)
    return soh / name


def test_the_sketch_shows_the_charge(soh):
    sketch = ("-include", "Arduino.h", "-xc++", "examples/Gauge/Gauge.ino")
    printed = run(build(soh, "sketch", "g++", "-Wall", "-Werror", *sketch))
    assert 20 < int(printed.removeprefix("Charge in %: ")) < 70


def test_the_manifests_give_the_librarys_version(soh):
    library = json.loads((soh / "library.json").read_text())
    assert re.fullmatch(r"\d+\.\d+\.\d+", library["version"])
    assert f"\nversion={library['version']}\n" in (soh / "library.properties").read_text()
    assert f'version: "{library["version"]}"' in (soh / "idf_component.yml").read_text()


def test_the_zephyr_driver_answers_in_zephyrs_units(soh):
    sources = ("zephyr/soh_fuel_gauge.c", STAND_INS / "zephyr_application.c")
    program = build(soh, "driver", *C, "-std=c11", "-D__ZEPHYR__", "-Izephyr", *sources)
    rows = [(name, int(value)) for name, value in map(str.split, run(program).splitlines())]
    before, after = dict(rows[: len(rows) // 2]), dict(rows[len(rows) // 2 :])
    rated_mah = bundles.bundle("gauge").estimator.traits.rated_mah
    assert (before.pop("FLAGS"), before.pop("DESIGN_CAPACITY")) == (-errno.ENOTSUP, rated_mah)
    assert set(before.values()) == {-errno.ENODATA}
    assert [after[name] for name in ("VOLTAGE", "CURRENT", "TEMPERATURE", "RUNTIME_TO_FULL")] == [
        *(7_810_000, -1_000_000, 2992, -errno.ENODATA)
    ]
    left_mah, full_mah = after["REMAINING_CAPACITY"] / 1000, after["FULL_CHARGE_CAPACITY"] / 1000
    assert 0.4 * rated_mah < left_mah < full_mah < 1.1 * rated_mah
    assert after["ABSOLUTE_STATE_OF_CHARGE"] == int(100 * left_mah / rated_mah)
    assert after["RELATIVE_STATE_OF_CHARGE"] == pytest.approx(100 * left_mah / full_mah, abs=15)
    assert after["RUNTIME_TO_EMPTY"] == pytest.approx(left_mah * 60 / 1000, rel=0.25)


# Each prints the sources that it is given.
BUILD_SYSTEMS = {
    "ESP-IDF": """
        macro(idf_component_register)
          message("${ARGV}")
        endmacro()
        set(COMPONENT_DIR ${CMAKE_CURRENT_LIST_DIR})
        include(${COMPONENT_DIR}/CMakeLists.txt)
    """,
    "Zephyr": """
        foreach(name include_directories library library_include_directories library_sources
                library_sources_ifdef)
          macro(zephyr_${name})
            message("${ARGV}")
          endmacro()
        endforeach()
        set(CONFIG_EDGESOH y)
        set(ZEPHYR_CURRENT_MODULE_DIR ${CMAKE_CURRENT_LIST_DIR})
        include(zephyr/CMakeLists.txt)
    """,
}


@pytest.mark.parametrize("system", BUILD_SYSTEMS)
def test_a_build_system_gets_every_source_once(soh, system):
    (soh / f"{system}.cmake").write_text(BUILD_SYSTEMS[system])
    given = re.findall(r"\w+\.c\b", run("cmake", "-P", f"{system}.cmake", folder=soh))
    driver = ["soh_fuel_gauge.c"] * (system == "Zephyr")
    assert sorted(given) == sorted([*(file.name for file in c_files()), "soh_model.c", *driver])


@pytest.fixture(scope="module")
def run_product(soh):
    program = build(soh, "product", *C, "example/product.c", "example/board_on_host.c")

    def run_on(rows, folder):
        """What it showed, by name."""
        np.savetxt(folder / "rows.txt", rows, "%d")
        shown = {}
        for line in run("sh", "-c", f"{program} < rows.txt", folder=folder).splitlines():
            _, name, value = line.split()
            shown.setdefault(name, []).append(int(value))
        return shown

    return run_on


def rows_of(log):
    """A log has no samples while it is parked, so the rest that follows stands in for them."""
    samples = to_samples(log)
    readings = (samples[name] for name in ("current_ma", "voltage_mv", "temperature_dc"))
    rows = np.column_stack([log.time_s, *readings])
    parked = np.flatnonzero(np.diff(log.time_s) > 7200) + 1
    rests = np.repeat(rows[parked], 4, axis=0)
    rests[:, 0] = (rows[parked - 1, :1] + 600 * np.arange(1, 5)).ravel()
    rests[:, 1] = 0
    return np.insert(rows, np.repeat(parked, 4), rests, axis=0)


def test_the_product_shows_charge_sleeps_and_outlives_a_torn_save(run_product, tmp_path):
    log = bundles.cell_in_use()
    rows = rows_of(log)
    shown = run_product(rows, tmp_path)
    assert max(shown["charge_pct"]) - min(shown["charge_pct"]) > 30
    assert max(shown["slept_s"]) > 3600
    true_pct = 100 * log.labels.capacity_ah[-1] / log.rated_ah
    assert shown["health_pct"][-1] == pytest.approx(true_pct, abs=3)
    assert "alerts" not in shown

    slots = sorted(
        tmp_path.glob("slot?.bin"), key=lambda slot: int.from_bytes(slot.read_bytes()[:4], "little")
    )
    slots[1].write_bytes(slots[1].read_bytes()[:100])
    assert run_product(rows[-1:], tmp_path)["health_pct"][0] == pytest.approx(true_pct, abs=3)
    for slot in slots:
        slot.unlink()
    assert "health_pct" not in run_product(rows[-1:], tmp_path)
