import copy

import pytest
from jsonschema import Draft202012Validator, ValidationError

from readerd.events import GapEvent
from readerd.service.http.routes import Routes
from readerd.service.http.streams import Streams
from readerd.testing import ClassicCard
from tests.support.http import COMMAND_TOKEN, TOKEN, served, served_door
from tests.support.waiting import expect

EXAMPLES = {
    "readers": ["door"],
    "kinds": ["arrived", "offline"],
    "since": "0123abcd:1",
    "max_age": 2.5,
    "uids": ["DB09746D"],
    "start": "2026-03-02T09:14:03Z",
    "end": "2026-03-02T09:14:03+01:00",
    "newest_first": True,
    "limit": 1000,
    "names": ["Meier, Anna"],
    "access": "denied",
    "notation": "dec10",
}


def validate(api, schema, value):
    """Stricter than the description: a field that it does not name is a mistake too."""
    components = copy.deepcopy(api["components"])
    for model in components["schemas"].values():
        model["additionalProperties"] = False
    Draft202012Validator(schema | {"components": components}).validate(value)


def check(api, response, status):
    assert response.status_code == status, response.text
    described = api["paths"][response.url.path]["get"]["responses"][str(status)]
    media_type = response.headers["content-type"].partition(";")[0]
    body = response.json() if media_type == "application/json" else response.text
    validate(api, described["content"][media_type]["schema"], body)
    return body


async def test_real_answers_fit_the_description(tmp_path, reader):
    readers = {"door": reader.settings(mode="both"), "gate": reader.settings(port=f"{tmp_path}/no")}
    async with served(tmp_path, readers, token=TOKEN) as site:
        api = (await site.client.get("/openapi.json")).json()
        for path, item in api["paths"].items():
            check(api, await site.client.get(path), 401 if "security" in item["get"] else 200)
            elsewhere = await site.client.get(path, headers={"host": "other.example"})
            check(api, elsewhere, 200 if path == "/healthz" else 400)

        site.client.headers["authorization"] = f"Bearer {TOKEN}"
        async with site.stream() as events:
            reader.place(ClassicCard("DB09746D"))
            await expect(events, "arrived DB09746D")
            status = check(api, await site.client.get("/v1/readers"), 200)
            reader.remove()
            await expect(events, "departed DB09746D reported")
        await site.store(GapEvent(**site.engine.journal.stamp(), kind="unstored", count=3))
        page = check(api, await site.client.get("/v1/history"), 200)
        assert {event["type"] for event in page["events"]} == {"tag", "reader", "gap"}
        check(api, await site.client.get("/v1/history?limit=1"), 200)
        check(api, await site.client.get("/metrics"), 200)
        check(api, await site.client.head("/v1/events"), 200)

    del status["readers"][0]["tags"][0]["product"]
    with pytest.raises(ValidationError):
        validate(api, {"$ref": "#/components/schemas/HubStatus"}, status)


async def test_it_has_every_route_and_each_parameter_works(site):
    api = (await site.client.get("/openapi.json")).json()
    table = Routes(site.engine, Streams(site.engine), None, []).table()
    paths = {route.path for route in table if route.method == "GET"}
    assert set(api["paths"]) == paths - {"/dashboard/{name}"}
    for schema in api["components"]["schemas"].values():
        Draft202012Validator.check_schema(schema)
    tried = set()
    for path, item in api["paths"].items():
        assert "security" not in item["get"]
        for parameter in item["get"]["parameters"]:
            if parameter["in"] == "query":
                tried.add(name := parameter["name"])
                validate(api, parameter["schema"], EXAMPLES[name])
                response = await site.client.head(path, params={name: EXAMPLES[name]})
                assert response.status_code == 200, name
    assert tried == set(EXAMPLES)


async def test_a_parameter_is_accepted_exactly_if_the_description_allows_it(site):
    api = (await site.client.get("/openapi.json")).json()
    values = {
        "readers": [["door"], [""], [","]],
        "names": [["Meier, Anna"], [""]],
        "kinds": [["arrived"], [""]],
        "uids": [["db:09:74:6d"], ["ABC"], [""], ["xyz"]],
        "since": ["0", "0123abcd:1", "", "a:b", "-1"],
        "max_age": [0, 1e-07, "500ms", -1, "soon"],
        "start": [0.5, 1772442000, 1772442000000, 1e-07, 1e20],
    }
    for path in ("/v1/events", "/v1/history"):
        for parameter in api["paths"][path]["get"]["parameters"]:
            validator = Draft202012Validator(parameter["schema"])
            for value in values.get(parameter["name"], ()):
                response = await site.client.head(path, params={parameter["name"]: value})
                assert response.status_code == (200 if validator.is_valid(value) else 400), value


async def test_the_commands_are_described_once_they_are_on(tmp_path, reader):
    async with served_door(tmp_path, reader) as door:
        site = door.site
        api = (await site.client.get("/openapi.json")).json()
        table = Routes(site.engine, Streams(site.engine), None, []).table()
        assert set(api["paths"]) == {route.path for route in table} - {"/dashboard/{name}"}
        check(api, await site.client.get("/v1/readers"), 200)
        site.client.headers["authorization"] = f"Bearer {COMMAND_TOKEN}"
        for path, name in (
            ("/v1/readers/{name}/signal", "door"),
            ("/v1/switches/{name}/pulse", "lock"),
        ):
            operation = api["paths"][path]["post"]
            assert operation["security"][0].keys() <= api["components"]["securitySchemes"].keys()
            schema = operation["requestBody"]["content"]["application/json"]["schema"]
            for body in ({}, {"signal": "ok"}, {"signal": "open"}, []):
                response = await site.client.post(path.format(name=name), json=body)
                is_valid = Draft202012Validator(schema).is_valid(body)
                assert response.status_code == (204 if is_valid else 400)
                assert str(response.status_code) in operation["responses"]
