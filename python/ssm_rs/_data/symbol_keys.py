"""A 64-bit hash of each symbol that is the same in every process and every release."""

import contextlib
import decimal
import numbers
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs import _core
from ssm_rs._data.ragged import offsets_of
from ssm_rs._data.symbols import plain, usual_form

# Saved models hold these hashes, so nothing in this file may change what a symbol hashes to.
FLAGS = {"True": "1", "true": "1", "TRUE": "1", "False": "0", "false": "0", "FALSE": "0"}
_ISO_T = re.compile(r"(?<=\A[0-9]{4}-[0-9]{2}-[0-9]{2})T(?=[0-9]{2}:)")


def symbol_keys(symbols: list[Any]) -> NDArray[np.uint64]:
    """Hash the text of each symbol, so that 5, "5" and 5.0 agree, as do a date and its text."""
    types = set(map(type, symbols))
    texts = list(map(str, symbols)) if types == {int} else symbols
    if not types <= {str} and types != {int}:
        texts = list(map(symbol_text, symbols))
    whole = "".join(texts)
    if types == {str} and not (
        whole.isascii() and ":" not in whole and FLAGS.keys().isdisjoint(texts)
    ):
        texts = list(map(symbol_text, symbols))
        whole = "".join(texts)
    parts: list[Any] = texts if whole.isascii() else [_bytes(text) for text in texts]
    offsets = offsets_of(np.fromiter(map(len, parts), np.int64, len(parts)))
    return _core.stable_hashes(np.frombuffer(_bytes(whole), np.uint8), offsets)


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def symbol_text(symbol: Any) -> str:
    """The one text of a value, whatever its type."""
    symbol = plain(symbol)
    if isinstance(symbol, str):
        return FLAGS.get(symbol) or _ISO_T.sub(" ", usual_form(symbol))
    if isinstance(symbol, tuple):
        return f"\x02{chr(0x1F).join(map(symbol_text, symbol))}\x03"
    if isinstance(symbol, numbers.Real | decimal.Decimal):
        with contextlib.suppress(ArithmeticError, ValueError):
            if symbol == (whole := int(symbol)):  # type: ignore[arg-type]
                return str(whole)
    return _ISO_T.sub(" ", str(symbol))
