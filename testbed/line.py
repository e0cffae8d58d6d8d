"""A cable that misbehaves on purpose: a real pseudo-terminal in front of a board's port."""

import os
import random
import select
import threading
import tty
from contextlib import ExitStack, contextmanager, suppress


def unchanged(data):
    return data


def noise(rate, seed):
    """Drops, changes or inserts a byte, at that rate in all."""
    dice = random.Random(seed)
    until_next = int(dice.expovariate(rate))

    def damage(data):
        nonlocal until_next
        damaged = b""
        while until_next < len(data):
            byte, other = data[until_next], dice.randrange(1, 256)
            damaged += data[:until_next]
            damaged += dice.choice([b"", bytes([byte ^ other]), bytes([other ^ 1, byte])])
            data = data[until_next + 1 :]
            until_next = int(dice.expovariate(rate))
        until_next -= len(data)
        return damaged + data

    return damage


def at_bytes(counts, action):
    """Calls `action` as each of those counts of bytes is passed."""
    pending, seen = sorted(counts), 0

    def watch(data):
        nonlocal seen
        seen += len(data)
        if pending and seen >= pending[0]:
            pending.pop(0)
            action()
        return data

    return watch


@contextmanager
def running(step):
    """Repeats `step` in a thread, until the block ends or `step` meets a closed file."""
    stop = threading.Event()

    def loop():
        with suppress(OSError):
            while not stop.is_set():
                step()

    thread = threading.Thread(target=loop, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def terminal():
    """Yields the far end's descriptor, and the name that a host opens."""
    far_end, near_end = os.openpty()
    tty.setraw(near_end)
    try:
        yield far_end, os.ttyname(near_end)
    finally:
        os.close(near_end)
        os.close(far_end)


@contextmanager
def opened(port):
    descriptor = os.open(port, os.O_RDWR | os.O_NOCTTY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def forward(routes):
    """Moves what is waiting. `routes` maps a descriptor to its destination and its filter."""
    for source in select.select(list(routes), [], [], 0.02)[0]:
        destination, tamper = routes[source]
        data = os.read(source, 4096)
        if not data:
            raise ConnectionResetError
        os.write(destination, tamper(data))


@contextmanager
def cable(port, to_board=unchanged, to_host=unchanged):
    """Yields a port whose bytes pass through the two filters on their way to and from `port`."""
    with ExitStack() as stack:
        host, name = stack.enter_context(terminal())
        board = stack.enter_context(opened(port))
        routes = {host: (board, to_board), board: (host, to_host)}
        stack.enter_context(running(lambda: forward(routes)))
        yield name
