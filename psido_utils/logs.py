"""Silence for TensorFlow's log, on request."""

import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager


def quiet_tensorflow() -> None:
    """Hide TensorFlow's log lines, for the whole process. Exceptions are still raised.

    Call it before importing ``psido_utils.networks``. A ``TF_CPP_MIN_LOG_LEVEL`` that is already
    set is respected.
    """
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    # The networks share compiled stages, which are rightly traced once for each shape.
    logging.getLogger("tensorflow").addFilter(lambda record: "retracing" not in record.getMessage())


@contextmanager
def without_start_up_lines() -> Iterator[None]:
    """TensorFlow writes some lines before it reads its log level. Show them only on failure."""
    if os.environ.get("TF_CPP_MIN_LOG_LEVEL") != "3" or sys.stderr is None:
        yield
        return
    sys.stderr.flush()
    with tempfile.TemporaryFile() as log, os.fdopen(os.dup(2), "wb") as standard_error:
        os.dup2(log.fileno(), 2)
        try:
            yield
        except BaseException:
            log.seek(0)
            standard_error.write(log.read())
            raise
        finally:
            os.dup2(standard_error.fileno(), 2)
