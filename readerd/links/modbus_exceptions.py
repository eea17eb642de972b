"""The exception codes of Modbus, in words."""

_CAUSES = {
    1: "it does not support the function",
    2: "it has no such {}",
    3: "it refuses the value",
    4: "it failed",
    5: "it is still working on the request",
    6: "it is busy",
    10: "the gateway has no path to it",
    11: "it does not answer the gateway",
}


def describe_exception(code: int, addressed: str) -> str:
    """Returns what a device means by `code`. `addressed` is "registers" or "coil"."""
    return f"{_CAUSES.get(code, 'it refuses').format(addressed)} (Modbus exception {code})"
