"""A real Dask scheduler and workers on loopback, and a look at the processes that work starts."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

_ROOT = Path(__file__).parents[1]
_ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def wait_for(condition, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return found


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def trainers_under(pid):
    """The TensorFlow processes among a process's descendants."""
    found = []
    for child in psutil.Process(pid).children(recursive=True):
        with suppress(psutil.Error):
            if "edge_models.fitting.worker" in child.cmdline():
                found.append(child)
    return found


class DaskCluster:
    """Its processes work in a folder of their own, so a client's relative paths fail there."""

    def __init__(self, stack, folder):
        self._stack, self._folder = stack, folder
        self.workers = []
        contact = folder / "scheduler.json"
        self.scheduler = self._start(["scheduler", "--port", "0", "--scheduler-file", contact])
        wait_for(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        self.address = json.loads(contact.read_text())["address"]

    def _start(self, arguments, first_path=None):
        log = self._folder / f"{arguments[0]}{len(self.workers)}.log"
        search_path = os.pathsep.join(map(str, filter(None, (first_path, _ROOT))))
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *_ON_LOOPBACK],
            cwd=self._folder,
            env=os.environ | {"PYTHONPATH": search_path, "TMPDIR": str(self._folder)},
            stderr=self._stack.enter_context(log.open("w")),
            start_new_session=True,
        )
        process.log = log
        self._stack.callback(_kill_group, process)
        return process

    def add_workers(self, count, first_path=None):
        arguments = ["worker", self.address, "--nthreads", "1", "--no-nanny"]
        for _ in range(count):
            self.workers.append(self._start(arguments, first_path))
        wait_for(lambda: all("Registered to" in each.log.read_text() for each in self.workers))


def _kill_group(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@contextmanager
def dask_cluster(folder, workers):
    folder.mkdir()
    with ExitStack() as stack:
        cluster = DaskCluster(stack, folder)
        cluster.add_workers(workers)
        yield cluster
