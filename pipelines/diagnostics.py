"""Where warnings and errors go."""

import logging


def send_logs_to(handler: logging.Handler) -> None:
    for package in ("pipelines", "rtloc"):
        log = logging.getLogger(package)
        log.handlers, log.propagate = [handler], False
        log.setLevel(logging.INFO)
