"""Messages from a step that runs once for each of several inputs."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def messages_about(subject: str | None) -> Iterator[None]:
    """Put a subject in front of each message of this thread. None drops them."""

    def label(record: logging.LogRecord) -> bool:
        if record.thread != thread:
            return True
        if subject is not None and subject not in record.getMessage():
            record.msg, record.args = f"{subject}: {record.getMessage()}", ()
        return subject is not None

    thread = threading.get_ident()
    loggers = [
        logging.getLogger(name)
        for name in list(logging.root.manager.loggerDict)
        if name.startswith("tl4d_cli.")
    ]
    for logger in loggers:
        logger.addFilter(label)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(label)
