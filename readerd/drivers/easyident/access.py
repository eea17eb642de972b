"""Card access on an easyident reader, for each tag type that has registers."""

from contextlib import suppress
from dataclasses import replace
from math import inf
from time import monotonic

from readerd.cards import low_frequency as lf
from readerd.cards.layout import Key, Layout
from readerd.command import R
from readerd.drivers.access import CardAccess, before_writing, require_uid
from readerd.drivers.card_check import check_again_after_stall
from readerd.drivers.easyident import commands as cmd
from readerd.drivers.easyident.card_search import CardSearch
from readerd.drivers.easyident.output_format import OutputFormat
from readerd.drivers.easyident.password_check import PASSWORD_REGISTER, require_password_support
from readerd.drivers.easyident.read_protection import (
    DOCUMENTED_FOR_RD,
    Dump,
    dump_twice,
    require_unprotected,
)
from readerd.errors import (
    AuthenticationError,
    CardError,
    NoCardError,
    ReaderdError,
    UnsupportedError,
    WrongCardError,
)
from readerd.events import Tag
from readerd.values import to_hex


class RegisterAccess(CardAccess):
    """A tag whose memory is 4-byte registers.

    `tag` may be changed to the uid that events show. Identity checks always use the true uid.
    """

    def __init__(self, tag: Tag, search: CardSearch) -> None:
        super().__init__(tag)
        self._uid = tag.uid
        self._search = search
        self._key = Key()
        self._opened_with: Key | None = None

    async def use_reported_uid(self, output: OutputFormat, wanted: str | None) -> None:
        """Gives `tag` the uid that events show under `autostart` or `wordsel`."""
        if output.form.autostart and wanted == f"00{self._uid}":
            self.tag = replace(self.tag, uid=wanted)
        elif output.wordsel is not None:
            try:
                await self.prepare(output.wordsel, Key())
                uid = to_hex(await self.read(output.wordsel, 1))
            except NoCardError:
                raise
            except CardError:
                return
            self.tag = replace(self.tag, uid=uid, uid_kind="memory")

    async def layout(self) -> Layout:
        return lf.register_layout(self.tag.technology)

    async def read(self, address: int, count: int) -> bytes:
        return await self._run_checked(cmd.Rd(address=address), f"give register {address}")

    async def write(self, address: int, data: bytes) -> None:
        what = f"take register {address}, which may be locked"
        await self._run_checked(cmd.Wr(address=address, data=data), what)

    def disturbed(self) -> None:
        self._mark_closed()

    def _mark_closed(self) -> None:
        self._opened_with = None

    async def _run(self, command: cmd.EasyidentCommand[R]) -> R:
        try:
            return await self._search.run_on(self.tag.technology, command)
        except ReaderdError:
            self._mark_closed()
            raise

    async def _run_checked(
        self, command: cmd.EasyidentCommand[R], what: str, refusal: type[CardError] = CardError
    ) -> R:
        """Runs a command. On failure, tells a tag that refused from one that has left."""
        try:
            return await self._run(command)
        except CardError as error:
            await self._require_card()
            raise refusal(f"the card did not {what}", code=error.code) from None

    async def _require_card(self) -> None:
        try:
            uid = await self._search.ask_uid(self.tag.technology)
        except CardError as error:
            self._mark_closed()
            raise NoCardError("the card has left", code=error.code) from None
        self._require_uid(uid)

    def _require_uid(self, uid: str) -> None:
        if uid != self._uid:
            self._mark_closed()
        require_uid(Tag(uid, self.tag.technology), self._uid)


class Em4150(RegisterAccess):
    """An EM4150. Commands carry no uid, so the serial number is checked before and after each."""

    def __init__(self, tag: Tag, search: CardSearch) -> None:
        super().__init__(tag, search)
        self._refusal: AuthenticationError | None = None
        self._protection: bytes | None = None
        # For registers that `rd` refuses: the dump with a login (True) and without (False).
        self._dumps: dict[bool, Dump] = {}
        self._checked_at = -inf

    def disturbed(self) -> None:
        super().disturbed()
        self._dumps.clear()

    async def prepare(self, address: int, key: Key) -> None:
        await self._require_card()
        if self._opened_with == key:
            return
        self._key, self._protection = key, None
        try:
            await self._log_in()
            self._refusal = None
        except AuthenticationError as error:
            # Without a password, what is not protected can still be read.
            if key.value is not None:
                raise
            self._refusal = error
        self._opened_with = key

    async def read(self, address: int, count: int) -> bytes:
        data = await self._read(address)
        if any(data):
            return data
        if self._refusal:
            await require_unprotected(address, self._read, self._refusal.code)
            return data
        # A tag that was lifted for a moment has forgotten the login, and shows zeros again.
        if self._protection is None:
            word = await self._read_after_login(lf.PROTECTION_WORD)
            self._protection = (
                word if any(word) else await self._read_after_login(lf.PROTECTION_WORD)
            )
        is_protected = lf.is_read_protected(address, self._protection)
        return await self._read_after_login(address) if is_protected else data

    async def write(self, address: int, data: bytes) -> None:
        if self._refusal:
            await self._write_without_login(address, data, self._refusal)
            return
        self._protection = None
        if address <= lf.CONTROL_WORD:
            self._dumps.clear()
        await check_again_after_stall(self._require_card, self._checked_at)
        if address == 0:
            await self._run_checked(cmd.Wp(password=data), "take the password")
            self._key, self._opened_with = Key(data), None
            await self._require_card()
            await self._log_in()
        else:
            await super().write(address, data)
            await self._require_card()

    async def _write_without_login(
        self, address: int, data: bytes, refusal: AuthenticationError
    ) -> None:
        """Only registers 0 to 2 always need the login. A read-protected one cannot be read back."""
        with before_writing():
            if address <= lf.CONTROL_WORD or lf.is_read_protected(
                address, await self._read(lf.PROTECTION_WORD)
            ):
                raise AuthenticationError(str(refusal), code=refusal.code)
        await check_again_after_stall(self._require_card, self._checked_at)
        what = f"take register {address}, which is locked or needs the password"
        await self._run_checked(cmd.Wr(address=address, data=data), what, AuthenticationError)
        await self._require_card()

    async def _require_card(self) -> None:
        self._checked_at = monotonic()
        await super()._require_card()

    async def _read(self, address: int) -> bytes:
        if address in DOCUMENTED_FOR_RD:
            data = await self._run_checked(cmd.Rd(address=address), f"give register {address}")
        else:
            data = await self._read_undocumented(address)
        await self._require_card()
        return data

    async def _read_undocumented(self, address: int) -> bytes:
        """Tries `rd`. Once that has been refused, one pair of dumps serves all such registers."""
        is_open = self._refusal is None
        if is_open not in self._dumps:
            with suppress(CardError, UnsupportedError):
                return await self._search.run_on("em4150", cmd.Rd(address=address))
            self._dumps[is_open] = await dump_twice(self._dump)
        return self._dumps[is_open][address]

    async def _dump(self) -> cmd.Registers:
        # Log in again: a tag that was lifted for a moment would return zeros.
        await (self._require_card() if self._refusal else self._log_in())
        registers = await self._run_checked(cmd.Du(), "give its registers")
        await self._require_card()
        return registers

    async def _read_after_login(self, address: int) -> bytes:
        await self._log_in()
        return await self._read(address)

    async def _log_in(self) -> None:
        try:
            await self._run(cmd.Li(password=self._key.value) if self._key.value else cmd.Li())
        except CardError as error:
            await self._require_card()
            raise _wrong_password(self._key, error) from None
        await self._require_card()


class Hitag(RegisterAccess):
    """A Hitag, which obeys commands only after it has been opened."""

    async def write(self, address: int, data: bytes) -> None:
        # Open the tag again to check its uid: a reader might open any tag by itself.
        self._mark_closed()
        with before_writing():
            await self.prepare(address, self._key)
        await self._write_opened(address, data)

    async def _write_opened(self, address: int, data: bytes) -> None:
        await super().write(address, data)


class Hitag1(Hitag):
    """A Hitag-1. Only the selected tag obeys, and a newly presented tag is not selected."""

    def __init__(self, tag: Tag, search: CardSearch) -> None:
        super().__init__(tag, search)
        # The manual gives two ways to open it: `set_cc` and `select`, or `auth`.
        self._uses_auth = False
        self._has_read = False

    async def prepare(self, address: int, key: Key) -> None:
        if self._opened_with is None:
            await self._require_card()
            if not await self._open():
                self._uses_auth = not self._uses_auth
                if not await self._open():
                    await self._require_card()
                    raise CardError("neither 'select' nor 'auth' opened the card")
            self._opened_with = key

    async def read(self, address: int, count: int) -> bytes:
        try:
            data = await super().read(address, count)
        except (NoCardError, WrongCardError):
            raise
        except (CardError, UnsupportedError):
            if self._has_read:
                raise
            # The reader may have acknowledged the opening without effect: try the other way.
            self._uses_auth = not self._uses_auth
            await self.prepare(address, self._key)
            data = await super().read(address, count)
        self._has_read = True
        return data

    async def write(self, address: int, data: bytes) -> None:
        if not self._has_read:  # a write is never retried, so find the way that works first
            with before_writing():
                await self.read(0, 1)
        await super().write(address, data)

    async def _open(self) -> bool:
        try:
            if self._uses_auth:
                self._require_uid((await self._run(cmd.Auth())).uid)
            else:
                await self._run(cmd.Select(uid=bytes.fromhex(self._uid)))
        except WrongCardError:
            raise
        except (CardError, UnsupportedError):
            return False
        return True


class Hitag2OrS(Hitag):
    """A Hitag-2 or Hitag-S. Only the tag opened by `auth` obeys, and `auth` returns its uid."""

    def __init__(self, tag: Tag, search: CardSearch) -> None:
        super().__init__(tag, search)
        self._registers: int | None = None
        self._accepted: Key | None = None

    async def layout(self) -> Layout:
        if self.tag.technology == "hitags":  # it comes in three sizes
            await self.prepare(0, Key())
        return lf.register_layout(self.tag.technology, self._registers)

    async def prepare(self, address: int, key: Key) -> None:
        self._key = key
        if self._opened_with != key:
            await self._require_card()

    async def _write_opened(self, address: int, data: bytes) -> None:
        if self.tag.technology == "hitag2" and address == PASSWORD_REGISTER:
            await require_password_support(self._run, self._uid, _auth(self._key), data)
            self._accepted = None
        await super()._write_opened(address, data)

    async def _require_card(self) -> None:
        key = self._key
        try:
            opened = await self._run(_auth(key))
        except CardError as error:
            raise await self._explain_refusal(error) from None
        self._require_uid(opened.uid)
        self._opened_with = self._accepted = key
        self._registers = opened.last_register + 1

    async def _explain_refusal(self, error: CardError) -> CardError:
        """Finds out why `auth` failed: a wrong password and a missing tag give the same error."""
        seen = None if self._key == self._accepted else await self._search.poll_for_tag()
        if seen is None:
            return NoCardError("the card has left", code=error.code)
        if seen.uid_kind == "fixed":
            self._require_uid(seen.uid)
        if self.tag.technology == "hitags":
            message = "the card requires its cipher, which this reader does not support"
            return AuthenticationError(message, code=error.code)
        return _wrong_password(self._key, error)


def _auth(key: Key) -> cmd.Auth:
    return cmd.Auth(password=key.value) if key.value else cmd.Auth()


def _wrong_password(key: Key, error: CardError) -> AuthenticationError:
    which = "the factory password" if key.value is None else "the password"
    return AuthenticationError(f"the card did not accept {which}", code=error.code)


def access_to(tag: Tag, search: CardSearch) -> CardAccess:
    """Returns the access object for this type of tag."""
    kinds = {"em4150": Em4150, "hitag1": Hitag1, "hitag2": Hitag2OrS, "hitags": Hitag2OrS}
    if tag.uid_kind != "fixed" or tag.technology not in kinds:
        return CardAccess(tag)
    return kinds[tag.technology](tag, search)
