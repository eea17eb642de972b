"""config/verified-door.yaml on the real process, from a blank card to an open door."""

import secrets
import shutil
from pathlib import Path

import yaml

from readerd.testing import (
    ClassicCard,
    DesfireCard,
    ParsecSimulator,
    ProcessorCard,
    SchlegelSimulator,
)
from tests.support.endpoint import endpoint
from tests.support.process import daemon, readerd
from tests.support.waiting import skip_to

EXAMPLE = Path(__file__).parents[2] / "config" / "verified-door.yaml"


def record(card):
    """Returns the list to which the card's responses are added from now on."""
    responses, answer = [], card.application
    card.application = lambda apdu: responses.append(answer(apdu)) or responses[-1]
    return responses


async def test_only_the_provisioned_card_opens_the_door(tmp_path):
    site_key, card = secrets.token_hex(16), DesfireCard()
    (tmp_path / "site.key").write_text(site_key + "\n")
    shutil.copy(EXAMPLE.with_suffix(".csv"), tmp_path)
    env = {"READERD_SOCKET": str(tmp_path / "readerd.sock")}
    async with ParsecSimulator() as door, SchlegelSimulator() as desk, endpoint() as relay:
        config = yaml.safe_load(EXAMPLE.read_text().replace("http://relay.example", relay.url))
        readers = config.pop("readers")
        readers["door"]["port"], readers["desk"]["port"] = door.port, desk.port
        async with daemon(tmp_path, readers, **config) as run:

            async def show(one):
                door.place(one)
                event = await skip_to(run, "arrived", reader="door")
                door.remove()
                await skip_to(run, "departed", reader="door")
                assert event["uid"] == one.uid
                return event["verified"], event["access"], event["denial"]

            await skip_to(run, "online")
            await skip_to(run, "online")
            assert await show(card) == (False, "denied", "unverified")

            desk.place(card)
            for words in (f"provisioned {card.uid}", f"{card.uid} is provisioned already"):
                result = await readerd("provision", "desk", "--wait", "30s", env=env)
                assert (result.status, result.out, result.err) == (0, "", words + "\n")
            desk.remove()
            assert not [one for one in relay.requests if "turn=on" in one.target]

            responses = record(card)
            assert await show(card) == (True, "granted", None)
            await relay.received(2)

            other_site, visitor = DesfireCard(), DesfireCard("044969AA2B2B80")
            other_site.provision("F54230", "00" * 16)
            visitor.provision("F54230", site_key)
            for clone in (
                other_site,
                ProcessorCard(card.uid, lambda _: b"\x91\x00"),
                ProcessorCard(card.uid, lambda _: responses.pop(0)),
                ClassicCard(card.uid),
            ):
                assert await show(clone) == (False, "denied", "unverified")
            assert not responses
            assert await show(visitor) == (True, "denied", "not_allowed")
            assert await run.stop() == 0
            switched = [one.target for one in relay.requests if "turn=on" in one.target]
    assert switched == ["/relay/0?turn=on&timer=3"]
    stored = b"".join(path.read_bytes() for path in tmp_path.glob("events.db*"))
    for key in (bytes.fromhex(site_key), card.keys["F54230"]):
        assert key not in stored and key.hex() not in (run.log + stored.decode("latin-1")).lower()
