"""The addresses of databases, which may hold a password that nothing must show."""

import os
import re

_ADDRESS = re.compile(r"[a-z][a-z0-9+]+://", re.I)
# After the user's name and up to the last @ before the parameters, or else as a parameter.
_PASSWORD = re.compile(r"\A[^:]*://[^:/]*:((?:(?!\?\w+=).)+)@|[?&]\w*password=([^&]+)", re.I | re.S)


def is_address(source: str) -> bool:
    """Whether this is the likes of `postgresql://host/shop`, and no file."""
    return bool(_ADDRESS.match(source)) and not os.path.exists(source)


def passwords_in(source: str) -> list[str]:
    """The passwords of an address, as they are written there."""
    found = _PASSWORD.finditer(source) if _ADDRESS.match(source) else ()
    return [each[1] or each[2] for each in found]


def without_password(source: str) -> str:
    """An address with `***` for its password. Other text stays as it is."""

    def masked(found: re.Match[str]) -> str:
        start, end = found.span(found.lastindex or 0)
        return f"{source[found.start() : start]}***{source[end : found.end()]}"

    return _PASSWORD.sub(masked, source) if _ADDRESS.match(source) else source
