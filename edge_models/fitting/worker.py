"""The child process of job.py."""

import gc
import os
import pickle
import sys
from importlib import import_module
from pathlib import Path

from edge_models.fitting.job import PROGRESS_MARK


def _work(exchange: Path) -> None:
    # TensorFlow's import makes a million objects and no garbage. Searching them takes a second.
    gc.disable()
    import tensorflow as tf
    import tf_keras

    job = pickle.loads(exchange.read_bytes())
    # The networks are too small to gain from threads, and one thread gives the same sums anywhere.
    tf.config.threading.set_intra_op_parallelism_threads(1)
    tf.config.threading.set_inter_op_parallelism_threads(1)
    run = import_module(job.module).run
    gc.freeze()
    gc.enable()
    tf_keras.utils.set_random_seed(job.seed)
    product = run(job, lambda done: print(f"{PROGRESS_MARK}{done}", flush=True))
    exchange.write_bytes(pickle.dumps(product))


if __name__ == "__main__":
    _work(Path(sys.argv[1]))
    os._exit(0)  # taking TensorFlow apart would take longer still; the parent removes our files
