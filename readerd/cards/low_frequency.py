"""The memory layout of 125 kHz tags with registers: EM4150 and Hitag."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

from readerd.cards.layout import Key, Layout

REGISTER_SIZE = 4
BLANK = bytes(REGISTER_SIZE)
PROTECTION_WORD, CONTROL_WORD, SERIAL_NUMBER = 1, 2, 32
FACTORY_PASSWORDS = {"em4150": BLANK, "hitag2": b"MIKR"}
UID_REGISTER = {"em4150": SERIAL_NUMBER, "hitag1": 0, "hitag2": 0, "hitags": 0}
MOST_REGISTERS = {"em4150": 34, "hitag1": 64, "hitag2": 8, "hitags": 64}

_UID, _PASSWORD, _KEY = "the UID", "the password", "a key"
_PROTECTION, _SETTINGS = "the protection word", "configuration"
_DANGERS: dict[str, dict[int, str]] = {
    "em4150": {0: _PASSWORD, PROTECTION_WORD: _PROTECTION, CONTROL_WORD: "the control word"},
    "hitag1": {0: _UID, 1: _SETTINGS, **dict.fromkeys(range(2, 16), "a key or other secret")},
    "hitag2": {0: _UID, 1: _PASSWORD, 2: _KEY, 3: _SETTINGS},
    "hitags": {0: _UID, 1: _SETTINGS, 2: _KEY, 3: _KEY},
}
# On Hitag-2 and Hitag-S, the configuration shares its register with the tag's own password.
_SECRETS = {"em4150": [0], "hitag1": range(2, 16), "hitag2": [1, 2, 3], "hitags": [1, 2, 3]}
_NEVER_SHOWN = ("em4150", "hitag1")


@dataclass(frozen=True)
class RegisterLayout(Layout):
    """A layout in which each register is its own sector, and passwords are never restored."""

    def sector(self, address: int) -> range:
        # A password may be needed for any one register, and not for its neighbour.
        return range(address, address + 1)

    def why_not_restore(self, address: int, data: bytes) -> str | None:
        is_password = self.dangers.get(address) == _PASSWORD
        return f"{_PASSWORD}: never restored" if is_password else None

    def restore_rank(self, address: int) -> int:
        locks = self.dangers.get(address) in (_PROTECTION, _SETTINGS)
        return 2 if locks else super().restore_rank(address)

    def new_keys(self, address: int, written: bytes) -> list[Key]:
        return [Key(written)] if self.dangers.get(address) == _PASSWORD else []


@cache
def register_layout(technology: str, registers: int | None = None) -> RegisterLayout:
    """Returns a type's layout. Give `registers` for a tag smaller than the largest of its type."""
    units = registers or MOST_REGISTERS[technology]
    dangers = {address: what for address, what in _DANGERS[technology].items() if address < units}
    identity = {UID_REGISTER[technology]: _UID}
    if technology == "em4150":
        identity[SERIAL_NUMBER + 1] = "the chip's type"
    hidden = _SECRETS[technology] if technology in _NEVER_SHOWN else ()
    return RegisterLayout(
        unit="register",
        unit_size=REGISTER_SIZE,
        units=units,
        key_size=REGISTER_SIZE if technology in FACTORY_PASSWORDS else 0,
        dangers=dangers,
        identity=identity,
        read_only=identity,
        unreadable={address: dangers[address] for address in hidden},
    )


def register_danger(technology: str | None, register: int) -> str:
    """Returns why a vendor write to this register needs force, or "". None means any type."""
    for candidate in [technology] if technology else _DANGERS:
        if what := _DANGERS.get(candidate, {}).get(register):
            return f"register {register} holds {what} on a tag of type {candidate}"
    return ""


def may_be_secret(technology: str | None, register: int) -> bool:
    """Whether this register holds a key or password. None means any type of tag."""
    candidates = [technology] if technology else _SECRETS
    return any(register in _SECRETS.get(candidate, ()) for candidate in candidates)


def is_read_protected(register: int, protection_word: bytes) -> bool:
    """Whether an EM4150 protects this register. The word's low bytes give the last and first."""
    return register < SERIAL_NUMBER and protection_word[3] <= register <= protection_word[2]


def may_be_hidden(register: int, shown: Mapping[int, bytes]) -> bool:
    """Whether an EM4150 without a login may return zeros in place of this register's content.

    `shown` is what the tag returned for this register and for any others.
    """
    if any(shown[register]) or register >= SERIAL_NUMBER:
        return False
    if register == 0 or PROTECTION_WORD not in shown:
        return True
    if any(shown[PROTECTION_WORD]):
        return is_read_protected(register, shown[PROTECTION_WORD])
    # The protection word may protect itself. Then all registers up to this one read as zeros.
    return not any(any(shown.get(other, BLANK)) for other in range(PROTECTION_WORD, register))
