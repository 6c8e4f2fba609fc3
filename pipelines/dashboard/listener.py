"""Passes what nodes publish to a feed, from a thread of its own."""

import threading

from pipelines.dashboard.feed import Feed
from rtloc.messages.client import POLL_SECONDS, Subscriber


class Listener:
    """It takes over the subscriber."""

    def __init__(self, subscriber: Subscriber, feed: Feed) -> None:
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._listen, args=(subscriber, feed), daemon=True)
        self._thread.start()

    def _listen(self, subscriber: Subscriber, feed: Feed) -> None:
        while not self._closed.is_set():
            feed.send(subscriber.receive(POLL_SECONDS))
            feed.malformed = subscriber.malformed
        subscriber.close()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
