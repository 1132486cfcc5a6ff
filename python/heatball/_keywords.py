"""Keywords that come from the library's declarations of its options.

Each option, such as `neighbors`, is declared once in the Rust library. A function here takes its command's options as
`**options`. The `declared` decorator shows them in its signature and help, and `encode_keywords` converts their values
to the text that the library parses.
"""

import difflib
import functools
import inspect
import json
import keyword
import os
import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar, cast

from . import _native

Function = TypeVar("Function", bound=Callable[..., Any])

# The commands that are also Python functions.
COMMANDS = ["select", "weigh", "plan", "estimate", "report", "backtest", "export"]
# The Python type of one value of each kind. A number may also be text, such as "5%".
TYPES = {"switch": ["bool"], "text": ["str"], "path": ["Path"], "integer": ["int"], "number": ["float", "str"]}
# The arguments that are paths but are not declared options.
PATH_ARGUMENTS = {"out", "previous", "graph"}


class Option(NamedTuple):
    """The declaration of an option. `src/option/` in the repository describes the fields."""

    name: str
    help: str
    default_text: str | None
    value_name: str
    kind: str
    words: list[str]
    is_list: bool

    @property
    def default(self) -> object:
        """The default as a Python value."""
        if self.default_text is None:
            return False if self.kind == "switch" else None
        number = {"integer": int, "number": float}.get(self.kind, str)
        items = [item if item in self.words else number(item) for item in self.default_text.split(",")]
        return tuple(items) if self.is_list else items[0]

    @property
    def annotation(self) -> str:
        """The keyword's type, as source code."""
        if self.value_name.startswith(("VALUE", "GROUP")):
            # A label or a group from the user's data can have any type.
            return "object"
        if self.name in ("join", "learn"):
            # A path, any kind of table, or a list of those.
            return "Any"
        words = [f"Literal{json.dumps(self.words)}"] if self.words else []
        one = " | ".join(TYPES.get(self.kind, []) + words)
        return f"{one} | Iterable[{one}] | None" if self.is_list else f"{one} | None"


@functools.cache
def options_of(command: str) -> dict[str, Option]:
    """A command's options by their keywords. A keyword that Python reserves ends in an underscore, as `as_` does."""
    return {
        found["name"] + "_" * keyword.iskeyword(found["name"]): Option(
            *(found[key] for key in ("name", "help", "default", "value_name")),
            *(found["syntax"][key] for key in ("kind", "words", "is_list")),
        )
        for found in json.loads(_native.declarations(command))
    }


def declared(function: Function) -> Function:
    """Replaces a function's `**options` with the options of the command that has the function's name.

    They appear in its signature and docstring, and any other keyword raises `TypeError`.
    """
    options, signature = options_of(function.__name__), inspect.signature(function)
    parameters = [given for given in signature.parameters.values() if given.kind != given.VAR_KEYWORD]
    entries = []
    for name, option in options.items():
        kind = inspect.Parameter.KEYWORD_ONLY
        parameters.append(inspect.Parameter(name, kind, default=option.default, annotation=option.annotation))
        entry = f"{name}: {option.help}" + f" Default: {option.default!r}." * (option.default_text is not None)
        entries.append(textwrap.fill(entry, 110, initial_indent=" " * 4, subsequent_indent=" " * 8))
    signature = signature.replace(parameters=parameters)

    @functools.wraps(function)
    def checked(*arguments: object, **keywords: object) -> object:
        for name in keywords:
            if name not in signature.parameters:
                (nearest,) = difflib.get_close_matches(name, signature.parameters.keys() - {"self"}, n=1, cutoff=0)
                problem = f"{function.__name__}() got an unexpected keyword argument {name!r}"
                raise TypeError(f"{problem}. The most similar one that it takes is {nearest!r}.")
        return function(*arguments, **keywords)

    checked.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", "Keyword Args:", *entries])
    checked.__signature__ = signature  # type: ignore[attr-defined]
    return cast(Function, checked)


def as_list(value: object) -> list[Any]:
    """The items of an iterable, or a list of the one value. A string is one value."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _text(name: str, kind: str, value: object) -> str:
    """One value as it would be typed on a command line."""
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if kind != "text":
        # NumPy's scalars become Python's.
        value = getattr(value, "tolist", lambda: value)()
        if not isinstance(value, str if kind == "path" else str | int | float):
            raise _native.InputError(
                f"{name}= is {value!r}. Give {'a path' if kind == 'path' else 'text or a number'}."
            )
    return str(value).lower() if isinstance(value, bool) else str(value)


def encode_keywords(command: str, options: Mapping[str, object], **arguments: object) -> dict[str, list[str]]:
    """Converts a call's options and other `arguments` for the library. None is left out, and so means the default."""
    texts = {}
    for name, value in arguments.items():
        if value is not None:
            items = as_list(value) if name == "label" else [value]
            texts[name] = [_text(name, "path" if name in PATH_ARGUMENTS else "", item) for item in items]
    for name, value in options.items():
        option = options_of(command)[name]
        if option.value_name == "COL" and type(value).__name__ in {"Series", "ndarray"}:
            example = 'pandas.DataFrame({"vector": list(matrix), "score": scores})'
            raise _native.InputError(f"{name}= takes a column's name. Put the values in the pool, as in {example}.")
        if value is not None:
            items = as_list(value) if option.is_list else [value]
            texts[option.name] = list(dict.fromkeys(_text(name, option.kind, item) for item in items))
    return texts
