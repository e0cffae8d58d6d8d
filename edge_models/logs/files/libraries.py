"""Using the libraries that read other makers' formats, which come as extras."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

from edge_models.base.errors import LogError

CUT_OFF = "the file is cut off; the samples that are whole were read"


def library(module: str, extra: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise LogError(
            f"this format needs {module}, which comes with the [{extra}] extra. In the edgesoh "
            f'checkout, run `pip install ".[{extra}]"`.'
        ) from error


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage().partition("\n")[0][:200])


@contextmanager
def complaints_of(module: ModuleType) -> Iterator[list[str]]:
    """Collects what a library would have printed."""
    logger, collector = logging.getLogger(module.__name__), _Collector()
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [collector], False
    try:
        with warnings.catch_warnings(record=True) as raised:
            yield collector.messages
        collector.messages += [
            str(each.message).partition(". ")[0]
            for each in raised
            if issubclass(each.category, UserWarning)
        ]
    finally:
        logger.handlers, logger.propagate = before


def damaged(error: Exception, advice: str) -> LogError:
    """For a library's own error. Given a damaged file, they raise errors of every kind."""
    cause = str(error).partition("\n")[0][:120] or type(error).__name__
    return LogError(f"it is damaged, cut off or of an unknown version ({cause}). {advice}")
