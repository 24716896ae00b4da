"""Argument checks that the datasets share."""

from numbers import Integral


def require_integers(minimum: int, **values: int) -> None:
    """Raise a ValueError that names the first value that is not an integer ≥ `minimum`."""
    for name, value in values.items():
        if isinstance(value, bool) or not isinstance(value, Integral) or value < minimum:
            raise ValueError(f"{name} must be an integer of at least {minimum}, got {value!r}")
