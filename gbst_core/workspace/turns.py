"""Whose job runs next: users take turns, and each user's jobs run in the order given."""

import threading
from collections import Counter
from collections.abc import Hashable
from itertools import count


class Turns:
    """One job runs at a time, because one fit already uses every core."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting: dict[Hashable, Hashable] = {}  # job: user, in order of arrival
        self._running: Hashable | None = None
        self._clock = count()
        self._last_turn: dict[Hashable, int] = {}

    def join(self, job: Hashable, user: Hashable) -> None:
        with self._lock:
            self._waiting[job] = user

    def take(self, job: Hashable) -> int:
        """How many jobs are ahead of this one. At 0 the turn is its own until it leaves."""
        with self._lock:
            if self._running == job:
                return 0
            ahead = self._order().index(job) + (self._running is not None)
            if not ahead:
                self._last_turn[self._waiting.pop(job)] = next(self._clock)
                self._running = job
            return ahead

    def leave(self, job: Hashable) -> None:
        with self._lock:
            self._waiting.pop(job, None)
            if self._running == job:
                self._running = None
            if self._running is None and not self._waiting:
                self._last_turn.clear()

    def _order(self) -> list[Hashable]:
        """Everyone's first job, then everyone's second; whoever had a turn last goes last."""
        rounds: Counter[Hashable] = Counter()
        seats: dict[Hashable, int] = {}
        places = {}
        for job, user in self._waiting.items():
            rounds[user] += 1
            seat = seats.setdefault(user, len(seats))
            places[job] = rounds[user], self._last_turn.get(user, -1), seat
        return sorted(places, key=places.__getitem__)
