"""The host's encoder against the firmware's own decoder."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from c_kernels import SAMPLE
from firmware_bridge.wire.sample_coding import encode_samples
from testbed.native import AGENT_DIR, build_program, run

ROOM_BYTES = 236
DECODER = r"""
#include <stdio.h>
#include "samples.h"

int main(void) {
    uint8_t bytes[256];
    size_t count = 0;
    while (scanf("%2hhx", &bytes[count]) == 1) {
        count++;
    }
    sample_decoder_t decoder = {.nibbles = {.bytes = {bytes, count, false}}};
    soh_sample_t s;
    while (decode_sample(&decoder, &s)) {
        printf("%u %d %d %d %d\n", s.time_ms, s.current_ma, s.voltage_mv, s.temperature_dc,
               s.has_temperature);
    }
    return 0;
}
"""


def whole_range(dtype):
    limits = np.iinfo(dtype)
    return st.sampled_from([limits.min, limits.max, 0, 1]) | st.integers(limits.min, limits.max)


rows = st.tuples(*map(whole_range, ("u4", "i4", "u2", "i2")), st.booleans())


@pytest.fixture(scope="module")
def decode(tmp_path_factory):
    folder = tmp_path_factory.mktemp("decoder")
    (folder / "main.c").write_text(DECODER)
    sources = [folder / "main.c", AGENT_DIR / "samples.c", AGENT_DIR / "bytes.c"]
    program = build_program(sources, folder)
    return lambda encoded: [
        tuple(map(int, line.split())) for line in run([program], input=encoded.hex()).splitlines()
    ]


@given(st.lists(rows, max_size=30))
def test_any_samples_come_through(decode, sent):
    count, encoded = encode_samples(np.array(sent, SAMPLE), ROOM_BYTES)
    assert count >= min(len(sent), 12)
    assert len(encoded) <= ROOM_BYTES
    assert decode(encoded) == sent[:count]


def test_steady_samples_take_two_bytes_even_as_time_wraps(decode):
    sent = [((2**32 - 50_000 + 10_000 * i) % 2**32, -1500, 3700 - i, 251, True) for i in range(200)]
    count, encoded = encode_samples(np.array(sent, SAMPLE), ROOM_BYTES)
    assert count > ROOM_BYTES // 2 - 8
    assert decode(encoded) == sent[:count]


def test_the_bytes_stay_as_documented():
    samples = np.array([(1, -1, 2, 0, False), (5, -1, 2, 1, False), (9, 0, 1, 1, False)], SAMPLE)
    # Nibbles: 2 1 4 0, then 8 1 (the interval 4) 0 0 2, then 0 2 1 0.
    assert encode_samples(samples, ROOM_BYTES) == (3, bytes.fromhex("12041800021200"))
