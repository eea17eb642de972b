"""A line on the socket, through the real methods of a hub whose readers are offline."""

import asyncio
import json
from contextlib import AsyncExitStack, contextmanager, suppress
from types import SimpleNamespace

from readerd.config.load import load_config
from readerd.core.engine import open_engine
from readerd.drivers.balluff.commands import BalluffCommand
from readerd.drivers.easyident.codec import EasyidentCodec
from readerd.drivers.easyident.commands import EasyidentCommand
from readerd.drivers.parsec import codec as parsec
from readerd.drivers.parsec.commands import ParsecCommand
from readerd.drivers.registry import load_family
from readerd.drivers.schlegel import codec as schlegel
from readerd.errors import ReaderdError, UsageError
from readerd.rpc.faults import ProtocolError, error_object
from readerd.rpc.framing import encode
from readerd.service.socket.methods import PARAMS, Methods
from readerd.service.socket.requests import MAX_BATCH, parse_line

FAMILIES = ("schlegel", "parsec", "easyident", "balluff")
KEY = "A1B2C3D4E5F6"
_COMMANDS = [command for name in FAMILIES for command in load_family(name).commands]


def _line(method, **params):
    return encode(id=1, method=method, params=params)


def _call(reader, command, **parameters):
    return _line("call", reader=reader, command=command, parameters=parameters, force=True)


_DUMP = {"uid": "00", "technology": "", "product": None, "unit": "", "unit_size": 1, "units": 1}
HAS_VALUES = True
SEEDS = [
    b"[%s,%s,7]" % (_line("ping"), _line("status")),
    _line("history", since="0", uids=["DB:09"], start="2026-01-01T00:00:00Z", limit=5),
    _line("history", readers=["parsec"], kinds="offline", end=1e9, newest_first=True),
    _line("subscribe", readers=["parsec"], since="abc:1", max_age="5s"),
    _line("transaction", reader="parsec", uid="DB09746D", timeout=1.5),
    _line("traffic", reader="schlegel"),
    _line("cancel", id="a"),
    _line("end", transaction=1),
    _line("card.write", transaction=1, address="0x10", data="00 11", key="staff"),
    _line("card.restore", transaction=1, dump=_DUMP | {"entries": [{"address": 0, "data": "00"}]}),
    _call("schlegel", "authenticate", block=4, uid={"bytes": "DB09746D"}, key="staff"),
    _call("schlegel", "write_iso15693", block=4, count=1, data="00112233"),
    _call("parsec", "set_timeout", seconds="1s"),
    _call("parsec", "exchange_block_a", data="A2 04 00112233", crc=True),
    _call("easyident", "pollm", technology="hitags", registers="4,5"),
    _call("easyident", "beep", values=["on", 1]),
    _call("easyident", "prefix", data="off"),
    _call("balluff", "store_program", program=1, records="5:7,75:3"),
    _call("balluff", "initialise_crc", tag_size=511, data="00"),
    *(
        _call(name, command.NAME, **dict.fromkeys(command.model_fields, 1))
        for name in FAMILIES
        for command in load_family(name).commands
        if command.model_fields
    ),
]
_NAMES = {*PARAMS, *(command.NAME for command in _COMMANDS)}
_FIELDS = {name for model in (*PARAMS.values(), *_COMMANDS) for name in model.model_fields}
WORDS = [
    *(f'"{name}"'.encode() for name in sorted(_NAMES)),
    *(f'"{name}":1,'.encode() for name in sorted(_FIELDS)),
    *(b"null", b"true", b"[]", b"{}", b"1e999", b"-1", b"9" * 64, b"\\ud800", b"\\u0000"),
    *(b'"0001-01-01T00:00:00+23:00"', b'"9999-12-31T23:59:59-23:00"', "²".encode()),
]


@contextmanager
def surroundings(folder):
    readers = {name: {"driver": name, "port": f"{folder}/no-{name}"} for name in FAMILIES}
    readers["balluff"]["port"] = f"image://{folder}/no-balluff"
    config = load_config({"readers": readers, "keys": {"staff": KEY}})

    async def start(stack):
        engine = await stack.enter_async_context(open_engine(config))
        engine.start_readers()
        return engine

    stack = AsyncExitStack()
    with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        try:
            yield runner.get_loop(), runner.run(start(stack))
        finally:
            runner.run(stack.aclose())


def check(hub, data):
    loop, engine = hub
    parsed = parse_line(data)
    requests = parsed if isinstance(parsed, list) else [parsed]
    assert 1 <= len(requests) <= MAX_BATCH
    for reply in loop.run_until_complete(_answer(engine, requests)):
        assert b"\n" not in reply and json.loads(reply)["jsonrpc"] == "2.0"
        assert KEY.encode() not in reply or KEY.encode() in data
    for request in requests:
        if request.method == "call" and isinstance(request.params, dict):
            _check_wire(request.params)


async def _answer(engine, requests):
    methods = Methods(engine, SimpleNamespace(), lambda id: None, has_waited=False)
    replies = []
    for request in requests:
        try:
            if request.error:
                raise request.error
            outcome = {"result": await methods.perform(request, asyncio.Event())}
        except (ReaderdError, ProtocolError) as error:
            outcome = {"error": error_object(error)}
        replies.append(encode(id=request.id, **outcome))
    for task in methods.handle_tasks:
        task.cancel()
        await asyncio.wait([task])
    return replies


def _check_wire(params):
    """Parameters that a command accepts fit into one frame of its family."""
    try:
        parameters = PARAMS["call"].checked(params).parameters
    except UsageError:
        return
    for model in (command for command in _COMMANDS if params["command"] == command.NAME):
        with suppress(UsageError):
            _check_frame(model.checked(parameters, {"keys": {"staff": bytes.fromhex(KEY)}}))


def _check_frame(command):
    # The drivers complete these first: with a program's number, or the reader's serial number.
    if isinstance(getattr(command, "program", 0), str) or getattr(command, "serial", 0) is None:
        return
    if isinstance(command, BalluffCommand):
        assert len(command.job().request) <= 5
    elif isinstance(command, EasyidentCommand):
        raw = command.encode(1)
        assert [line.raw for line in EasyidentCodec().feed(raw)] == [raw]
    else:
        family = parsec if isinstance(command, ParsecCommand) else schlegel
        assert len(command.encode()) <= family.MAX_DATA
