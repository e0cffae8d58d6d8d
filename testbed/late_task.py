"""A control task that pushes while no background task runs."""

import numpy as np
from c_kernels._native import ffi, lib

from c_kernels import SAMPLE


def push_unattended(cell, samples):
    buffer = ffi.from_buffer("soh_sample_t[]", np.ascontiguousarray(samples, SAMPLE))
    for row in range(len(samples)):
        lib.soh_cell_push(cell.handle, buffer + row)
