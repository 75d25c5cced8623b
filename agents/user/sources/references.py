"""The text that names a driver: `NAME`, `file.py:name`, `module:name`, a model, or `exec:COMMAND`.

Code and models may be followed by arguments, as in `planner.py:Planner(config="city.yaml")`.
"""

import ast
import os
import re
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from closecall.envs.errors import InputError

MODEL_SUFFIXES = (".safetensors", ".zip", ".onnx")
_PROGRAM = "exec:"
_CALL = re.compile(r"(.*?(?::\w+|\.zip))(\(.*\))", re.DOTALL)


@dataclass(frozen=True)
class Reference:
    """Such a text, taken apart. Nothing is run.

    Attributes:
        place: The file or module. A built-in driver and a program have none.
        name: What is meant in there, or the built-in driver.
        command: A program's words.
        called: It has brackets, perhaps with `arguments` and `keywords` in them.
    """

    place: str = ""
    name: str = ""
    command: tuple[str, ...] = ()
    called: bool = False
    arguments: tuple[Any, ...] = ()
    keywords: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, text: str | Path) -> Self:
        """Read a text."""
        if (text := str(text)).startswith(_PROGRAM):
            return cls(command=_words(text.removeprefix(_PROGRAM)))
        if call := _CALL.fullmatch(text):
            arguments, keywords = _literals(call[2])
            return replace(cls.of(call[1]), called=True, arguments=arguments, keywords=keywords)
        if text.endswith(MODEL_SUFFIXES):
            return cls(text)
        place, _, name = text.rpartition(":")
        return cls(place, name)

    @property
    def is_model(self) -> bool:
        return self.place.endswith(MODEL_SUFFIXES) and not self.name

    @property
    def by_path(self) -> bool:
        """Whether `place` is a file, and not a module."""
        return self.is_model or self.place.endswith(".py")

    @property
    def is_built_in(self) -> bool:
        """Whether only closecall's own code runs for it."""
        return not self.command and (not self.place or self.place.endswith(".safetensors"))

    @property
    def label(self) -> str:
        """What reports call it: the text, without folders."""
        return str(self.moved(lambda word: Path(word).name if is_file(word) else word))

    def paths(self) -> list[str]:
        """Return each part that may be the path of a file."""
        paths: list[str] = []
        self.moved(lambda word: paths.append(word) or word)  # type: ignore[func-returns-value]
        return paths

    def moved(self, move: Callable[[str], str]) -> Self:
        """Return the reference with each part that may be a path put through `move`."""

        def value(given: Any) -> Any:
            return move(given) if isinstance(given, str) else given

        def word(given: str) -> str:
            flag, equals, rest = given.partition("=")
            return f"{flag}={move(rest)}" if equals and flag.startswith("-") else move(given)

        return replace(
            self,
            place=move(self.place) if self.by_path else self.place,
            command=tuple(map(word, self.command)),
            arguments=tuple(map(value, self.arguments)),
            keywords={name: value(given) for name, given in self.keywords.items()},
        )

    def __str__(self) -> str:
        if self.command:
            return _PROGRAM + shlex.join(self.command)
        given = [*map(repr, self.arguments), *(f"{k}={v!r}" for k, v in self.keywords.items())]
        return ":".join(filter(None, (self.place, self.name))) + self.called * (
            f"({', '.join(given)})"
        )


def is_file(word: str) -> bool:
    """Tell whether any text at all is the path of a file."""
    return os.path.isfile(word)  # noqa: PTH113 (pathlib raises for a name that is too long)


def found_near(text: str, folder: str | Path) -> str:
    """Return a reference in which files that are not here, but in `folder`, are named there."""

    def move(word: str) -> str:
        there = str(Path(folder, word).absolute())
        return there if not is_file(word) and is_file(there) else word

    reference = Reference.of(text)
    return text if (moved := reference.moved(move)) == reference else str(moved)


def _words(command: str) -> tuple[str, ...]:
    words = shlex.shlex(command, posix=True)
    words.whitespace_split, words.commenters = True, ""
    words.escape = "" if os.name == "nt" else words.escape  # where paths have backslashes
    try:
        found = tuple(words)
    except ValueError as error:
        raise InputError(f"cannot read the command {command!r}: {error}") from None
    if not found:
        raise InputError("exec: needs a command, as in 'exec:./planner --fast'")
    return found


def _literals(brackets: str) -> tuple[tuple[Any, ...], dict[str, Any]]:
    try:
        call: Any = ast.parse(f"f{brackets}", mode="eval").body
        keywords = {each.arg: ast.literal_eval(each.value) for each in call.keywords}
        if isinstance(call.func, ast.Name) and None not in keywords:
            return tuple(map(ast.literal_eval, call.args)), keywords
    except (SyntaxError, ValueError, TypeError, AttributeError, RecursionError):
        pass
    raise InputError(
        f"cannot read the arguments {brackets:.80}: write numbers and quoted strings, as in "
        "'planner.py:Planner(config=\"city.yaml\", horizon=3)'"
    )
