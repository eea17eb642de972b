"""Proves that the reader uses the password given to `auth`, before a Hitag-2's is changed.

The manual shows `auth` without a parameter. A reader that ignores or rejects one could never open
the tag again.
"""

from typing import Any

from readerd.cards.low_frequency import FACTORY_PASSWORDS
from readerd.drivers.access import before_writing, require_uid
from readerd.drivers.easyident import commands as cmd
from readerd.drivers.easyident.exchange import Exchange
from readerd.drivers.easyident.stored_settings import Run
from readerd.errors import CardError, UnsupportedError, UsageError
from readerd.events import Tag

PASSWORD_REGISTER = 1


class _ExplicitAuth(cmd.Auth):
    """`auth` with its password on the wire, even if that is the factory password."""

    NAME = cmd.Auth.NAME

    def arguments(self) -> list[str]:
        return [self.password.hex()]


async def require_password_support(run: Run, uid: str, opening: cmd.Auth, new: bytes) -> None:
    """Raises UnsupportedError unless the reader could open this tag with the password `new`.

    `opening` is the command that opened the tag. The tag is open again afterwards.
    """
    if new == FACTORY_PASSWORDS["hitag2"]:
        return
    right = _ExplicitAuth(password=opening.password)
    wrong = _ExplicitAuth(password=bytes(byte ^ 0xFF for byte in opening.password))
    with before_writing():
        # Twice, because a radio error looks the same as a refusal.
        for _ in range(2):
            if await _opens(run, uid, wrong) or not await _opens(run, uid, right):
                require_uid(Tag((await run(opening)).uid, "hitag2"), uid)
                raise UnsupportedError(
                    "this reader does not use the password given to 'auth', "
                    "so a new password would lock it out of the tag"
                )


async def check_vendor_command(command: cmd.EasyidentCommand[Any], exchange: Exchange) -> None:
    """The same check for a `wp` or `wr` that would change a Hitag-2's password."""
    if exchange.selected != "hitag2":
        return
    if isinstance(command, cmd.Wp):
        new = command.password
    elif isinstance(command, cmd.Wr) and command.address == PASSWORD_REGISTER:
        new = command.data
    else:
        return
    if exchange.last_auth is None:
        raise UsageError("open the tag with 'auth' first", outcome="not_written")
    opening, uid = exchange.last_auth
    await require_password_support(exchange.run, uid, opening, new)


async def _opens(run: Run, uid: str, command: cmd.Auth) -> bool:
    try:
        opened = await run(command)
    except (CardError, UnsupportedError):
        return False
    require_uid(Tag(opened.uid, "hitag2"), uid)
    return True
