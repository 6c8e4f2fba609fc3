"""What `rtloc listen` receives. It says so when no node answers, or a topic can never match."""

import logging
import time
from collections.abc import Sequence
from pathlib import Path

from rtloc.messages.client import POLL_SECONDS, Subscriber
from rtloc.messages.types import DEFAULT_ENDPOINT, TYPES, Fields
from rtloc.messages.wire import topic_of

log = logging.getLogger(__name__)

ANSWERS_WITHIN = 3.0
"""A node sends its status every second, so after this many, all have been heard."""
MOST_NAMED = 100


class Subscription:
    """It also subscribes to each node's status, to learn which nodes exist."""

    def __init__(
        self,
        endpoints: Sequence[str],
        topics: Sequence[str],
        key: Path | None,
        server_keys: Sequence[Path],
    ) -> None:
        self._topics = topics or [""]
        self._subscriber = Subscriber(endpoints, [*self._topics, "status/"], key, server_keys)
        self._unheard = dict.fromkeys(endpoints or [DEFAULT_ENDPOINT])
        self._nodes: set[str] = set()
        self._began = time.monotonic()
        self._first_heard: float | None = None
        self._has_checked_topics = False
        self._has_checked_endpoints = False

    def receive(self) -> list[Fields]:
        prefixes, wanted = tuple(topic.encode() for topic in self._topics), []
        for decoded, endpoint in self._subscriber.receive_decoded(POLL_SECONDS):
            self._unheard.pop(endpoint, None)
            self._first_heard = self._first_heard or time.monotonic()
            if len(self._nodes) < MOST_NAMED:
                self._nodes.add(decoded.message.node)
            if topic_of(decoded.fields).startswith(prefixes):
                wanted.append(decoded.fields)
        self._check(time.monotonic())
        return wanted

    def _check(self, now: float) -> None:
        if not self._has_checked_endpoints and now - self._began > ANSWERS_WITHIN:
            self._has_checked_endpoints = True
            for endpoint in self._unheard:
                log.warning(
                    "no node answers at %s; still waiting. One on another computer must be started "
                    "with --publish tcp://0.0.0.0:9872",
                    endpoint,
                )
        if not self._has_checked_topics and now - (self._first_heard or now) > ANSWERS_WITHIN:
            self._check_topics()

    def _check_topics(self) -> None:
        self._has_checked_topics = True
        existing = [f"{kind}/{node}/" for kind in TYPES for node in self._nodes]
        for prefix in self._topics:
            if not any(topic.startswith(prefix) for topic in existing):
                log.warning(
                    "--topic %s matches nothing. A topic is TYPE/NODE/, the types are %s, and the "
                    "nodes are %s",
                    *(prefix, ", ".join(TYPES), ", ".join(map(ascii, sorted(self._nodes)[:9]))),
                )

    def close(self) -> None:
        if self._nodes and not self._has_checked_topics:
            self._check_topics()
        if self._subscriber.malformed:
            log.warning("skipped %d malformed messages", self._subscriber.malformed)
        self._subscriber.close()
