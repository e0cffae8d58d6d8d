"""The gauge's arithmetic, against Python's integers."""

import ctypes
import math
import random
import subprocess

import pytest

from c_kernels.sources import INCLUDE_DIR, SOURCE_DIR
from firmware_bridge.boards.toolchain import tool_environment

pytestmark = pytest.mark.compiles
MOST = 2**31 - 1


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("math") / "math.so"
    command = ["cc", "-shared", "-fPIC", f"-I{INCLUDE_DIR}", f"-I{SOURCE_DIR}", "-o", path]
    source = SOURCE_DIR / "gauge" / "fixed_math.c"
    subprocess.run([*command, source], env=tool_environment(), check=True)
    loaded = ctypes.CDLL(str(path))
    loaded.soh_whole_quotient.restype = ctypes.c_uint32
    return loaded


def of_bits(rng, most):
    bits = rng.randrange(most)
    return rng.choice([rng.getrandbits(bits), 2**bits - 1, 2**bits])


def test_divisions_are_exact_at_every_size(library):
    rng = random.Random(0)
    for _ in range(50_000):
        divisor = max(of_bits(rng, 62), 1)
        dividend = of_bits(rng, 35) * divisor + rng.choice([0, -1, rng.randrange(divisor)])
        dividend %= 2**62
        pair = ctypes.c_int64(dividend), ctypes.c_int64(divisor)
        assert library.soh_whole_quotient(*pair) == min(dividend // divisor, 2**32 - 1)
        assert library.soh_quotient(*pair) == min((dividend + divisor // 2) // divisor, MOST)


def test_roots_are_exact_at_every_size(library):
    rng = random.Random(0)
    for _ in range(50_000):
        value = rng.choice([of_bits(rng, 63), of_bits(rng, 32) ** 2]) + rng.choice([-1, 0, 1])
        assert library.soh_root(ctypes.c_int64(value)) == min(math.isqrt(max(value, 0)), MOST)


def test_products_round_and_saturate(library):
    def rounded(product, bits, added=0):
        return max(-MOST, min(added + ((product + 2 ** (bits - 1)) >> bits), MOST))

    rng = random.Random(0)
    for _ in range(20_000):
        a, b, c = (min(rng.choice([-1, 1]) * of_bits(rng, 32), MOST) for _ in range(3))
        bits = rng.randint(1, 40)
        assert library.soh_product(a, b, bits) == rounded(a * b, bits)
        assert library.soh_times(a, b) == rounded(a * b, 24)
        assert library.soh_plus_times(c, a, b) == rounded(a * b, 24, c)
        assert library.soh_plus(a, b) == rounded(0, 1, a + b)
