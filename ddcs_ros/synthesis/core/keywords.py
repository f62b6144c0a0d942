"""Answer a misspelt keyword argument with the nearest one that exists."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from ddcs_ros.synthesis.core.arrays import listed, suggestion

Public = TypeVar("Public", bound=Callable[..., Any])


def suggests_keywords(public: Public) -> Public:
    """Decorate a function or a class, so that an unknown keyword names the nearest known one.

    The error is still a `TypeError`. It lists them all too, as the nearest in spelling may be
    far in meaning.
    """
    if not isinstance(public, type):
        return cast(Public, _checked(public, public.__qualname__))
    setattr(public, "__init__", _checked(vars(public)["__init__"], public.__name__))  # noqa: B010
    return public


def _checked(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    known = [key for key in inspect.signature(function).parameters if key not in ("self", "cls")]
    accepted = frozenset(known)

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for key in keywords:
            if key not in accepted:
                advice = f"{suggestion(key, known)} It takes {listed(known)}."
                raise TypeError(f"{name}() got an unexpected keyword argument '{key}'.{advice}")
        return function(*arguments, **keywords)

    return call
