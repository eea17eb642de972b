"""New commands against a daemon of the previous release, by the refusals that it sends."""

import pytest

from readerd.client.connections import Connections
from readerd.errors import UnsupportedError, UsageError
from tests.support.command_line import invoke

KINDS = "'arrived', 'present', 'departed', 'online', 'offline', 'pruned', 'unstored' or 'reset'"


@pytest.mark.parametrize(
    ("command", "refusal"),
    [
        ("pulse lock", UnsupportedError("there is no method 'pulse'; known: call, cancel")),
        ("skip hook", UnsupportedError("there is no method 'skip'; known: call, cancel")),
        ("signal door ok", UnsupportedError("there is no method 'signal'; known: call, cancel")),
        ("provision door --wait 1s", UsageError("wait: unknown; known: reader, timeout, uid")),
        ("history --name x", UsageError("names: unknown; known: end, kinds, start, uids")),
        ("history --kind on", UsageError(f"kinds.0: should be {KINDS}")),
    ],
)
def test_the_error_says_that_the_daemon_is_older(command, refusal, monkeypatch, tmp_path):
    async def refuse(_):
        raise refusal

    monkeypatch.setattr(Connections, "shared", refuse)
    result = invoke(*command.split(), "--socket", tmp_path / "readerd.sock")
    assert (result.status, "daemon is an older release" in result.err) == (2, True), result.err
