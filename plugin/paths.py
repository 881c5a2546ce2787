"""The route of a path that may begin with a prefix of the operator's choosing."""

import re
from functools import lru_cache

from earmark.wire import Route, classify

_VERSIONED = re.compile(r"/v\d")
_MAX_PREFIX_PARTS = 12


@lru_cache(maxsize=1024)
def route_of(method: str, path: str) -> Route | None:
    """The route of the longest tail that is one. Only a tail that begins with a version can be free."""
    route, start = classify(method, path), 0
    for _ in range(_MAX_PREFIX_PARTS):
        start = path.find("/", start + 1)
        if route is not None or start < 0:
            break
        route = classify(method, path[start:])
        if route is not None and route.api is None and not _VERSIONED.match(path, start):
            route = None
    return route
