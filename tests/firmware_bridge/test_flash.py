from pathlib import Path

from c_kernels.sources import SOURCE_DIR
from firmware_bridge.boards.toolchain import FIRMWARE_DIR
from testbed.material import image_of_network
from testbed.native import AGENT_DIR, FUZZ_DIR, bench_sources, build_program, run
from testbed.tflite_models import dense_model

HERE = Path(__file__).parent
WAYS_TO_TEAR = 9


def test_a_power_cut_at_any_flash_operation_leaves_the_old_or_the_new_image(tmp_path):
    files = []
    for seed, inputs in enumerate((56, 120, 24)):  # two pages, three, and one
        files.append(tmp_path / f"{seed}.bin")
        files[-1].write_bytes(image_of_network(dense_model(inputs, (16, 3), seed)))
    program = build_program([HERE / "power_cut.c", *bench_sources()], tmp_path)
    units = sum(file.stat().st_size // 16 for file in [*files, files[0]])
    assert int(run([program, *files])) > WAYS_TO_TEAR * units


def test_the_stm32f4_driver_against_a_model_of_its_registers(tmp_path):
    port = FIRMWARE_DIR / "boards" / "stm32f4"
    sources = [HERE / "stm32f4_flash_model.c", port / "flash.c", AGENT_DIR / "slots.c"]
    sources += [SOURCE_DIR / "base" / "crc32.c", FUZZ_DIR / "support.c"]
    assert run([build_program(sources, tmp_path, f"-I{port}")]) == ""
