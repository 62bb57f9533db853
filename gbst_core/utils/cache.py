"""Caches of users' data, which can all be emptied when a project is deleted."""

from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from functools import _lru_cache_wrapper as Cache

T = TypeVar("T")

_caches: list["Cache[Any]"] = []


def cached(maxsize: int) -> Callable[[Callable[..., T]], "Cache[T]"]:
    """Decorate as `functools.lru_cache` does, and register the cache with `clear_caches`."""

    def register(function: Callable[..., T]) -> "Cache[T]":
        _caches.append(cache := lru_cache(maxsize)(function))
        return cache

    return register


def clear_caches() -> None:
    """Forget every loan, model and result that this process has read."""
    for cache in _caches:
        cache.cache_clear()
