"""Tries a configured serial reader, with requests that change nothing."""

from dataclasses import replace

from readerd.config.secret import MASK
from readerd.diagnosis.finding import Finding
from readerd.diagnosis.line import explain_silence, listen
from readerd.diagnosis.probes import Probes
from readerd.diagnosis.scan.one_port import LISTEN_SECONDS, Discovery, PortScan
from readerd.drivers.inspection import Found, Identity
from readerd.drivers.settings import SerialSettings
from readerd.errors import OfflineError
from readerd.links.address import is_tcp

_LISTEN_ONLY_SECONDS = 2.0


async def try_reader(settings: SerialSettings, probes: Probes, shares_port: bool) -> list[Finding]:
    """Tries a reader whose family has a probe. The port must be free."""
    probe = probes.by_family[settings.driver]
    speeds = [settings.baud] if settings.baud else list(probe.factory_speeds)
    try:
        if settings.listen_only or probe.only_listens:
            return [await _listen(settings, speeds[0], probes)]
        return await _probe(settings, speeds, probes, shares_port)
    except OfflineError as error:
        cause = str(error).removeprefix(f"{settings.port}: ")
        advice = "check the converter's address and port, and that no other program is connected"
        needs_advice = is_tcp(settings.port) and "raw mode" not in cause
        return [Finding("fault", cause, advice if needs_advice else "")]


def describe(identity: Identity) -> str:
    """Returns the model and firmware, as far as they are known."""
    firmware = identity.firmware and f"firmware {identity.firmware}"
    return ", ".join(filter(None, [identity.model, firmware]))


async def _listen(settings: SerialSettings, baud: int, probes: Probes) -> Finding:
    heard = await listen(settings.port, baud, _LISTEN_ONLY_SECONDS, rs485=settings.rs485)
    if settings.driver in probes.senders(heard.data):
        sender = probes.describe(settings.driver, heard.data)
        sent = sender and sender.settings.get("format")  # its other settings are only guesses
        if sent and sent != (configured := getattr(settings, "format", sent)):
            text = f"the reader sends the format {sent}, and the configuration has {configured}"
            return Finding("fault", text, f"set 'format: {sent}'")
        return Finding("ok", f"is heard at {baud} baud")
    if heard.data:
        return explain_silence(heard, settings.driver, settings.port, probes)
    why = "it is listen_only, so it cannot be asked" if settings.listen_only else "it only sends"
    advice = f"{why}; hold a tag to it and try again"
    return Finding("warning", "the port opens, and nothing is heard", advice)


async def _probe(
    settings: SerialSettings, speeds: list[int], probes: Probes, shares_port: bool
) -> list[Finding]:
    family, port = settings.driver, settings.port
    # This also puts the port into RS-485 mode, which stays on after it is closed.
    heard = await listen(port, speeds[0], LISTEN_SECONDS, rs485=settings.rs485, test_echo=True)
    address = getattr(settings, "address", None) if probes.by_family[family].addresses else None
    for baud in speeds * 2:
        if found := await probes.ask(family, port, baud, address):
            return _answered(settings, baud, found, heard.echoes)
    # Look for other settings. On a bus, ask only this address: replies to a broadcast collide.
    scan = PortScan(port, probes, addresses=[address or 0] if shares_port else None)
    findings = [explain_silence(heard, family, port, probes)]
    for discovery in await scan.run():
        if not discovery.settings.get("listen_only") or discovery.baud not in speeds:
            findings = [_wrong_settings(settings, discovery)]
    return [replace(finding, text=f"no answer: {finding.text}") for finding in findings]


def _answered(settings: SerialSettings, baud: int, found: Found, echoes: bool) -> list[Finding]:
    speed = "" if is_tcp(settings.port) else f" at {baud} baud"
    findings = [
        Finding("ok", ": ".join(filter(None, [f"answers{speed}", describe(found.identity)])))
    ]
    configured = settings.model_dump(mode="json", exclude_defaults=True)
    for name, value in found.settings.items():
        if name != "address" and configured.get(name, value) not in (value, MASK):
            text = f"the reader has {name} {value}, and the configuration {configured[name]}"
            findings.append(Finding("fault", text, f"set '{name}: {value}'"))
    if echoes:
        text = "the line echoes each request, as two-wire RS-485 adapters do; readerd skips echoes"
        findings.append(Finding("ok", text))
    return findings


def _wrong_settings(settings: SerialSettings, discovery: Discovery) -> Finding:
    configured, wanted = settings.model_dump(mode="json"), discovery.entry()
    if discovery.driver == settings.driver:
        # If the scan reports no address, it is 0. Skip settings that are None: they are automatic.
        fixed = {name for name, value in configured.items() if value is not None} | {"baud"}
        wanted = {name: value for name, value in ({"address": 0} | wanted).items() if name in fixed}
    changes = [
        f"'{name}: {str(value).lower() if isinstance(value, bool) else value}'"
        for name, value in wanted.items()
        if configured.get(name) not in (value, MASK)
    ]
    speed = f" at {discovery.baud} baud" if discovery.baud else ""
    advice = f"set {', '.join(changes)}" if changes else "it answers only at times; check the cable"
    return Finding("fault", f"a reader of the family {discovery.driver} is there{speed}", advice)
