"""The OpenAPI description, made from the models that the routes accept and return."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from readerd.api.queries import Filter, HistoryPage, HistoryQuery
from readerd.config.http import HttpSettings
from readerd.service.http.authentication import OPEN_PATHS
from readerd.service.http.commands import PULSE_PATH, SIGNAL_PATH, PulseRequest, SignalRequest
from readerd.service.http.responses import Health, HubStatus, Refusal
from readerd.uid import NOTATIONS

Json = dict[str, Any]

_SCHEMAS = "#/components/schemas/"
_TEXT = {"type": "string"}
_CURSOR = "([0-9a-z]{1,32}:)?[0-9]{1,18}"
_UID = "^([0-9A-Fa-f]+|[0-9A-Fa-f]{2}([: -][0-9A-Fa-f]{2})+)$"
_DURATION = r"^[0-9]{1,12}(\.[0-9]+)?(ms|s|min|h|d|w)$"
_STREAM = (
    "Server-sent events. Each `data` is one TagEvent, ReaderEvent, SwitchEvent or GapEvent as "
    "JSON, and each `id` is a cursor to resume from. Ignore events that have an `event` name."
)
_LAST_EVENT_ID = {
    "name": "Last-Event-ID",
    "in": "header",
    "description": "Resume after this cursor. It overrides `since`.",
    "schema": _TEXT | {"pattern": f"^({_CURSOR})?$"},
}
_NOTATION = {
    "name": "notation",
    "in": "query",
    "description": "Add a column with each uid in this notation.",
    "schema": _TEXT | {"enum": list(NOTATIONS)},
}
_TIME = {
    "anyOf": [
        _TEXT | {"format": "date-time"},
        {
            "type": "number",
            "description": "Unix time in seconds; in milliseconds beyond 2e10 either way.",
            "minimum": -62135596800000,
            "maximum": 253402300799999,
        },
    ]
}
# What a query string accepts, where the models' own schemas say more or less than that.
_QUERY_SCHEMAS: dict[str, Json] = {
    "readers": {"type": "array", "items": _TEXT | {"pattern": "[^, ]"}},
    "uids": {"type": "array", "items": _TEXT | {"pattern": _UID, "maxLength": 512}},
    "names": {"type": "array", "items": _TEXT | {"pattern": "[^, ]", "maxLength": 512}},
    "since": _TEXT | {"pattern": f"^{_CURSOR}$"},
    "max_age": {"anyOf": [{"type": "number", "minimum": 0}, _TEXT | {"pattern": _DURATION}]},
    "start": _TIME,
    "end": _TIME,
}


def describe_api(settings: HttpSettings) -> Json:
    """Returns the OpenAPI 3.1 document. It has the commands only if they are on."""
    history = _parameters(HistoryQuery)
    operations = {
        "/": _operation("dashboard", "The dashboard", {"text/html": {"schema": _TEXT}}),
        "/v1/readers": _operation("readers", "The readers and the journal now", _json(HubStatus)),
        "/v1/events": _operation(
            "events",
            "Follow events",
            {"text/event-stream": {"schema": _TEXT | {"description": _STREAM}}},
            [*_parameters(Filter), _LAST_EVENT_ID],
        ),
        "/v1/history": _operation(
            "history", "A page of stored events", _json(HistoryPage), history
        ),
        "/v1/history.csv": _operation(
            "history_csv",
            "All stored events that match, as CSV",
            {"text/csv": {"schema": _TEXT}},
            [*(parameter for parameter in history if parameter["name"] != "limit"), _NOTATION],
        ),
        "/metrics": _operation("metrics", "Prometheus metrics", {"text/plain": {"schema": _TEXT}}),
        "/healthz": _operation("health", "Whether the daemon answers", _json(Health)),
        "/openapi.json": _operation(
            "openapi", "This description", {"application/json": {"schema": {"type": "object"}}}
        ),
    }
    for path, operation in operations.items():
        if settings.token and path not in OPEN_PATHS:
            operation["security"] = [{"token": []}]
            operation["responses"]["401"] = _refusal("The token is missing or wrong")
    paths = {path: {"get": operation} for path, operation in operations.items()}
    tokens = ["token"]
    if settings.command_token:
        tokens.append("command_token")
        paths[SIGNAL_PATH] = {"post": _command("signal", "Signal a reader", SignalRequest)}
        paths[PULSE_PATH] = {"post": _command("pulse", "Pulse a switch", PulseRequest)}
    _, schemas = models_json_schema(
        [(model, "serialization") for model in (HubStatus, HistoryPage, Health, Refusal)],
        ref_template=_SCHEMAS + "{model}",
    )
    for schema in schemas["$defs"].values():
        # Fields with a default are sent too.
        schema["required"] = list(schema["properties"])
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "readerd",
            "version": "1",
            "description": "Ignore fields, types, kinds and values you do not know.",
        },
        "paths": paths,
        "components": {
            "schemas": schemas["$defs"],
            "securitySchemes": {name: {"type": "http", "scheme": "bearer"} for name in tokens},
        },
    }


def _operation(
    name: str, summary: str, content: Json, parameters: list[Json] | None = None
) -> Json:
    return {
        "operationId": name,
        "summary": summary,
        "parameters": parameters or [],
        "responses": {
            "200": {"description": summary, "content": content},
            "400": _refusal("A bad parameter, an unknown reader to follow, or an unknown Host"),
            "503": _refusal("A limit is reached, or the journal cannot be read"),
        },
    }


def _command(name: str, summary: str, body: type[BaseModel]) -> Json:
    content = {"application/json": {"schema": body.model_json_schema()}}
    return {
        "operationId": name,
        "summary": summary,
        "security": [{"command_token": []}],
        "parameters": [{"name": "name", "in": "path", "required": True, "schema": _TEXT}],
        "requestBody": {"required": True, "content": content},
        "responses": {
            "204": {"description": "The reader or the relay has taken the command"},
            "400": _refusal("A bad body, a target that cannot do this, or an unknown Host"),
            "401": _refusal("The command token is missing or wrong"),
            "403": _refusal("The read-only token, or a page from another origin"),
            "404": _refusal("Nothing has this name"),
            "415": _refusal("The content type is not application/json"),
            "429": _refusal("The rate limit is reached, or the reader is busy"),
            "503": _refusal("The reader or the relay failed"),
        },
    }


def _json(model: type[BaseModel]) -> Json:
    return {"application/json": {"schema": {"$ref": _SCHEMAS + model.__name__}}}


def _refusal(description: str) -> Json:
    return {"description": description, "content": _json(Refusal)}


def _parameters(model: type[BaseModel]) -> list[Json]:
    parameters = []
    for name, field in model.model_json_schema()["properties"].items():
        # A query string has no null: the parameter is left out instead.
        forms = [form for form in field.get("anyOf", [field]) if form.get("type") != "null"]
        schema = _QUERY_SCHEMAS.get(name) or (forms[0] if len(forms) == 1 else {"anyOf": forms})
        if schema.get("type") == "array":
            schema = schema | {"minItems": 1}  # an empty parameter is refused
        described = {key: field[key] for key in ("description",) if key in field}
        parameters.append({"name": name, "in": "query", **described, "schema": schema})
    return parameters
