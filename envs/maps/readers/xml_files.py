"""Parse XML from strangers: in bounded time and memory, and with no entity ever expanded."""

import codecs
import contextlib
import gzip
import math
import re
import zlib
from collections.abc import Collection
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

from closecall.envs.errors import InputError

MAX_BYTES = 200_000_000  # once unzipped
MAX_TAGS = 10_000_000
MAX_NUMBER = 1e8  # more than any coordinate on Earth, in metres
_HEAD = 1_000_000  # bytes within which the first element must start
_FORMATS = "CommonRoad XML, OpenDRIVE or Lanelet2"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    b"<\0": "utf-16-le",
    b"\0<": "utf-16-be",
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,80}encoding\s*=\s*["']([\w.-]{1,30})""")


class _FoundRoot(Exception):
    """Stops the parser at the first element."""


def read_xml(path: Path, roots: Collection[str]) -> Element:
    """Return the root of a plain or gzipped file, without namespaces, if it is one of `roots`."""
    try:
        if path.exists() and not path.is_file():
            raise InputError("it is a folder" if path.is_dir() else "it is not a regular file")
        with path.open("rb") as plain:
            zipped = plain.peek(2)[:2] == b"\x1f\x8b"
            file = gzip.GzipFile(fileobj=plain) if zipped else plain
            head = file.read(_HEAD)
            _check_head(head, roots)
            rest = file.read(MAX_BYTES + 1 - len(head))
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"its gzip data is damaged or cut short ({error})") from error
    except (OSError, ValueError) as error:
        raise InputError(getattr(error, "strerror", None) or str(error)) from error
    if len(head) + len(rest) > MAX_BYTES:
        raise InputError(f"it is over the limit of {MAX_BYTES // 10**6} MB, unzipped")
    if rest.count(b"<") > MAX_TAGS:
        raise InputError(f"it is over the limit of {MAX_TAGS:,} XML tags")
    try:
        root = ElementTree.fromstring(_text(head + rest))
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"its XML is damaged or cut short: {error}") from error
    if root.tag not in roots:
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
    return root


def _text(content: bytes) -> str:
    """Decode as the file says. Only names can be other than ASCII, so a wrong byte does no harm."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding, "replace").lstrip()
    if declared := _DECLARED.match(content):
        # A declaration that could be read as ASCII is not in UTF-16, whatever it says.
        with contextlib.suppress(LookupError, UnicodeError):
            if declared[0].decode(encoding := declared[1].decode()).isascii():
                return content.decode(encoding, "replace").lstrip()
    return content.decode("utf-8", "replace").lstrip()


def _check_head(head: bytes, roots: Collection[str]) -> None:
    """Refuse a file by what comes up to its first element, the only place to declare entities."""

    def doctype(_name: str, _system: str | None, _public: str | None, declares: bool) -> None:
        if declares:
            raise InputError("its DOCTYPE declares entities or defaults, which are never expanded")

    def element(name: str, _attributes: dict[str, str]) -> None:
        if name.rpartition(":")[2] not in roots:
            raise InputError(f"it is XML of the kind <{name:.40}>, and not {_FORMATS}")
        raise _FoundRoot

    if not head.strip():
        raise InputError("it is empty")
    if head.startswith(b"PK\3\4"):
        raise InputError("it is a zip archive: unpack it first")
    if head.startswith(b"version https://git-lfs"):
        raise InputError("it is only a Git LFS pointer: fetch the file itself with git lfs pull")
    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler, parser.StartElementHandler = doctype, element
    try:
        parser.Parse(_text(head), True)
    except _FoundRoot:
        return
    except expat.ExpatError as error:
        raise InputError(f"it is not {_FORMATS}, since it is not XML ({error})") from error


def to_number(text: str | None, what: str) -> float:
    """Return a number of a size that a map could hold. `what` names it in an error."""
    if text is None:
        raise InputError(f"{what} is missing")
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{what} must be a finite number, got {text.strip()!r:.40}")
    if abs(value) > MAX_NUMBER:
        raise InputError(f"{what} is {value:g}, past the limit of {MAX_NUMBER:g}")
    return value


def attribute(element: Element, name: str, default: float | None = None) -> float:
    """Return an attribute as a number. With no default it must be there."""
    text = element.get(name)
    if not text and default is not None:
        return default
    return to_number(text, f"{name} of <{element.tag}>")


def child(element: Element, name: str, default: float | None = None) -> float:
    """Return a child's text as a number. With no default it must be there."""
    text = element.findtext(name)
    if not text and default is not None:
        return default
    return to_number(text, f"<{name}> of <{element.tag}>")


def word(element: Element, name: str) -> str:
    """Return a child's text, or nothing if there is no such child."""
    return (element.findtext(name) or "").strip()


class within(contextlib.AbstractContextManager[None]):
    """A block whose errors name the element that they are in, by its tag and id."""

    def __init__(self, element: Element) -> None:
        self.element = element

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        if isinstance(error, InputError):
            name = f"{self.element.tag} {self.element.get('id', ''):.40}".strip()
            raise InputError(f"{name}: {error}") from error
