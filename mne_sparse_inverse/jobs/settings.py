"""A method's options, given as text."""

import ast
import inspect
from typing import Any

from ..methods.checks import check_option
from ..methods.localizing import localize
from ..methods.registry import AUTOMATIC, FUNCTIONS, GUIDED

WORDS = {"none": None, "true": True, "false": False}
LOG_LEVELS = (
    *("DEBUG", "INFO", "WARNING", "ERROR", "CRITICAL", "TRUE", "FALSE", "NONE"),
    *map(str, range(0, 51, 10)),
)


def parse_value(text: str) -> Any:
    """Read a number, word, tuple or dict; anything else stays text."""
    if text.lower() in WORDS:
        return WORDS[text.lower()]
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError):
        return [part.strip() for part in text.split(",")] if "," in text else text


def split_setting(text: str) -> tuple[str, str]:
    """Split ``OPTION=VALUE``."""
    name, equals, value = text.partition("=")
    if not (name.strip() and equals and value.strip()):
        raise ValueError(
            f"A setting reads OPTION=VALUE, as in n_sources=2; got {text!r}."
        )
    return name.strip().lower().replace("-", "_"), value.strip()


def settable(method: str) -> dict[str, Any]:
    """Return the options of a method that a setting may name, with their types."""
    function = localize if method == "auto" else FUNCTIONS[method]
    parameters = dict(inspect.signature(function).parameters)
    if method == "auto":
        automatic = inspect.signature(FUNCTIONS[AUTOMATIC]).parameters
        parameters = {name: automatic[name] for name in GUIDED} | parameters
    return {
        name: parameter.annotation
        for name, parameter in parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
        and name not in ("method", "tmin", "tmax", "cleaned_by")
    }


def check_setting(method: str, name: str, value: Any) -> None:
    """Refuse, before any work, an option or a value that a method lacks."""
    accepted = settable(method)
    if name not in accepted:
        raise ValueError(
            f"Method {method!r} has no option {name!r}. It accepts "
            f"{', '.join(accepted)}."
        )
    try:
        check_option(method, name, accepted[name], value)
    except TypeError as error:
        raise ValueError(str(error)) from None
    if name == "verbose" and str(value).upper() not in LOG_LEVELS:
        raise ValueError(f"verbose must be a level such as warning, got {value!r}.")
