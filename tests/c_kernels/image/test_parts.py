"""A library that leaves parts out runs its own model, and names what others lack."""

import re
import subprocess

import pytest

import edgesoh
from c_kernels import Model
from c_kernels.sources import CONFIGURATION, INCLUDE_DIR, SOURCE_DIR, c_files, configuration
from edge_models.compiler import compile_network
from edge_models.compiler.image import bare_image
from edge_models.compiler.program import longest_row
from firmware_bridge.boards.toolchain import tool_environment
from testbed.tflite_models import dense_model, lstm_model, transformer_model
from tests import bundles

OPENER = r"""
#include <stdio.h>
#include "soh.h"
static uint32_t image[1 << 16], scratch[1 << 14];
int main(void) {
    soh_model_t model;
    soh_result_t result = soh_model_open(&model, image, fread(image, 1, sizeof image, stdin));
    const char *missing = soh_missing_part(&model);
    result = result == SOH_OK ? soh_model_self_test(&model, scratch, sizeof scratch) : result;
    printf("%d %s", result, missing != NULL ? missing : "-");
}
"""
RELEASED = bundles.FIXTURES.parent / "v1"


def linked(text):
    return set(re.findall(r"#define SOH_WITH_(\w+) 1", text))


def released(name):
    return (RELEASED / f"{name}.image").read_bytes()


def test_names_and_settings_are_in_one_order():
    names = re.findall(r"SOH_WITH_\w+", (SOURCE_DIR / "image" / "missing_part.c").read_text())
    assert names == re.findall(r"SOH_WITH_\w+", (INCLUDE_DIR / CONFIGURATION).read_text())


@pytest.mark.parametrize(
    ("recipe", "needed", "absent"),
    [
        ("partial", {"CYCLE", "SLICE", "LSTM", "DENSE"}, {"EDVCS", "LANDMARKS", "SOFTMAX"}),
        ("tops", {"CYCLE", "EDVCS", "SOFTMAX", "PACK_MATRIX"}, {"SLICE", "LSTM"}),
        ("dsta-gru", {"CYCLE", "LANDMARKS"}, {"EDVCS", "SLICE"}),
    ],
)
def test_an_export_keeps_what_its_model_uses(tmp_path, recipe, needed, absent):
    file = tmp_path / "include" / CONFIGURATION
    edgesoh.export(bundles.bundle(recipe), tmp_path)
    assert needed <= linked(file.read_text())
    assert not absent & linked(file.read_text())
    edgesoh.export(bundles.bundle(recipe), tmp_path, all_parts=True)
    assert file.read_text() == (INCLUDE_DIR / CONFIGURATION).read_text()


def test_the_longest_row_is_of_any_dense_layer_or_lstm():
    models = (dense_model(9, (37, 6)), lstm_model(features=3, layers=(19,)), lstm_model(2, 21))
    assert [longest_row(Model(bare_image(compile_network(m)))) for m in models] == [37, 19, 21]


@pytest.fixture(scope="module")
def open_with(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parts")
    (folder / "opener.c").write_text(OPENER)
    configured = [file for file in c_files() if "base/parts.h" in file.read_text()]
    options = {"cwd": folder, "env": tool_environment(), "check": True}
    compiler = ["cc", "-I.", f"-I{INCLUDE_DIR}", f"-I{SOURCE_DIR}"]
    subprocess.run([*compiler, "-c", "opener.c", *set(c_files()) - set(configured)], **options)

    def open_images(parts, *images):
        (folder / CONFIGURATION).write_text(configuration(parts))
        subprocess.run([*compiler, *configured, *folder.glob("*.o"), "-o", "opener"], **options)
        runs = (subprocess.run("./opener", input=i, capture_output=True, **options) for i in images)
        return [run.stdout.decode() for run in runs]

    return open_images


@pytest.mark.compiles
def test_a_missing_part_is_refused_by_name(open_with):
    partial, dense = released("partial"), bare_image(compile_network(dense_model()))
    transformer = bare_image(compile_network(transformer_model()))
    assert open_with(Model(partial).parts, partial, dense, released("lstm"), transformer) == [
        "0 -",
        "0 -",
        "3 SOH_WITH_EDVCS",
        "3 SOH_WITH_WEIGHTED_SUM",
    ]
    assert open_with(Model(dense).parts, partial) == ["3 SOH_WITH_IMAGE_VERSION_1"]
    without_estimators = Model(partial).parts & 0xFFFF
    assert open_with(without_estimators, partial) == ["3 SOH_WITH_CYCLE"]
