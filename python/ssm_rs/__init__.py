"""Statistical sequence matching: find which sequences of two databases share a source."""

from ssm_rs._errors import InputError, MatchWarning

__all__ = [
    "InputError",
    "MatchWarning",
]
