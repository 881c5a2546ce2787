"""Provider formats: read a request, set its output cap, read a response's usage."""

from earmark.wire.body import MAX_BODY_BYTES, MAX_DEPTH, parse_body
from earmark.wire.edits import REMOVE, Edits, apply_edits
from earmark.wire.formats import APIS, FORMATS, model_edits, usage_edits
from earmark.wire.routes import Route, classify
from earmark.wire.stream import StreamReader, read_usage
from earmark.wire.usage import Usage

__all__ = [
    "APIS",
    "FORMATS",
    "MAX_BODY_BYTES",
    "MAX_DEPTH",
    "REMOVE",
    "Edits",
    "Route",
    "StreamReader",
    "Usage",
    "apply_edits",
    "classify",
    "model_edits",
    "parse_body",
    "read_usage",
    "usage_edits",
]
