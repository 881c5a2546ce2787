"""Changes to a request body, as data, so that a door can apply them wherever the body is."""

from enum import Enum
from typing import Any, Final

from earmark.wire.body import Json, as_mapping


class _Marker(Enum):
    REMOVE = "remove"


REMOVE: Final = _Marker.REMOVE

KeyPath = tuple[str, ...]
Edits = tuple[tuple[KeyPath, Any], ...]


def apply_edits(body: Json, edits: Edits) -> dict[str, Any]:
    """A copy of the body with the edits made. Only the objects on an edit's path are copied."""
    edited = dict(body)
    for path, value in edits:
        parent = edited
        for key in path[:-1]:
            child = as_mapping(parent.get(key))
            if child is None and value is REMOVE:
                break
            copy = dict(child or {})
            parent[key] = copy
            parent = copy
        else:
            if value is REMOVE:
                parent.pop(path[-1], None)
            else:
                parent[path[-1]] = value
    return edited
