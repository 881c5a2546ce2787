"""An endpoint is a function. Its annotations check the request, and make the OpenAPI document."""

import inspect
from collections.abc import Awaitable, Callable
from decimal import Decimal
from typing import Annotated, Any, NamedTuple, TypeVar, get_origin

import orjson
from aiohttp import web
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, WithJsonSchema

from earmark.config import parse_dollars, parse_signed_dollars
from earmark.console.api.access import Role, Visitor
from earmark.console.service import Service
from earmark.controls import Controls
from earmark.errors import ControlError

ADMIN: tuple[Role, ...] = ("admin",)
READERS: tuple[Role, ...] = ("admin", "reader")
HOLDER: tuple[Role, ...] = ("holder",)
ANYONE = READERS + HOLDER

Handler = TypeVar("Handler", bound=Callable[..., Awaitable[Any]])


class Input(BaseModel):
    """The query of a GET or a DELETE, or else the JSON body; and the parts of the path."""

    model_config = ConfigDict(extra="forbid")


def as_text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("Write a string or a number.")
    return value if isinstance(value, str) else f"{Decimal(str(value)):f}"


_AMOUNT = WithJsonSchema({"type": ["string", "number"], "description": "Dollars.", "examples": ["5.00"]})
Dollars = Annotated[Decimal, BeforeValidator(lambda value: parse_dollars(as_text(value))), _AMOUNT]
SignedDollars = Annotated[
    Decimal, BeforeValidator(lambda value: parse_signed_dollars(as_text(value))), _AMOUNT
]


class Visit(NamedTuple):
    request: web.Request
    visitor: Visitor
    service: Service

    @property
    def controls(self) -> Controls:
        return self.service.controls.acting_as(self.visitor.actor)


class Endpoint(NamedTuple):
    method: str
    path: str
    roles: tuple[Role, ...]
    handler: Callable[..., Awaitable[Any]]
    takes: type[Input] | None
    returns: Any  # the shape of its JSON, or None
    status: int

    @property
    def has_body(self) -> bool:
        return self.method in ("POST", "PUT")

    async def answer(self, visit: Visit) -> web.StreamResponse:
        given = [await self._read(visit.request, self.takes)] if self.takes else []
        result = await self.handler(visit, *given)
        if isinstance(result, web.StreamResponse):
            return result
        return web.Response(status=204) if self.status == 204 else json_response(result, self.status)

    async def _read(self, request: web.Request, takes: type[Input]) -> Input:
        fields: Any = {}
        if self.has_body:
            try:
                fields = orjson.loads(await request.read())
            except orjson.JSONDecodeError as error:
                raise ControlError(f"The body is not JSON: {error}.") from None
            if not isinstance(fields, dict):
                raise ControlError("The body must be a JSON object.")
        else:
            for name in request.query:
                field = takes.model_fields.get(name)
                is_list = field is not None and get_origin(field.annotation) is list
                fields[name] = request.query.getall(name) if is_list else request.query[name]
        try:
            return takes.model_validate({**fields, **request.match_info})
        except ValidationError as error:
            fault = error.errors()[0]
            place, message = ".".join(map(str, fault["loc"])), fault["msg"].removeprefix("Value error, ")
            raise ControlError(f"{place}: {message}") from None


class Endpoints(list[Endpoint]):
    def add(
        self, method: str, path: str, roles: tuple[Role, ...], returns: Any = None, status: int | None = None
    ) -> Callable[[Handler], Handler]:
        def register(handler: Handler) -> Handler:
            _, *given = inspect.signature(handler).parameters.values()
            takes = given[0].annotation if given else None
            usual = 204 if returns is None else 200
            self.append(Endpoint(method, path, roles, handler, takes, returns, status or usual))
            return handler

        return register


def json_response(value: object, status: int = 200) -> web.Response:
    return web.Response(body=orjson.dumps(value), status=status, content_type="application/json")
