"""Build XML, and hold it to the ASAM schemas that scenariogeneration ships."""

import functools
import re
from importlib.metadata import distribution
from typing import Any
from xml.etree.ElementTree import Element, indent, tostring

from closecall.envs.errors import InputError, needs_extra

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def tag(path: str, /, *children: Element | None, **attributes: str | float | None) -> Element:
    """Return an element, without the children and attributes that are None.

    A path such as "a/b" nests elements, and the last of them takes the content.
    """
    name, _, rest = path.partition("/")
    element = Element(name)
    if rest:
        element.append(tag(rest, *children, **attributes))
    else:
        element.extend([child for child in children if child is not None])
        element.attrib = {k: _text(v) for k, v in attributes.items() if v is not None}
    return element


def _text(value: str | float) -> str:
    if isinstance(value, str):
        return _NOT_XML.sub("\ufffd", value)
    return str(value).lower() if isinstance(value, int) else repr(float(value))


def serialised(root: Element) -> bytes:
    """Return a file's content."""
    indent(root)
    content: bytes = tostring(root, "utf-8", xml_declaration=True)
    return content + b"\n"


def document(root: Element, schema: str) -> bytes:
    """Return a file's content, if it is valid under the schema of this name."""
    with needs_extra("export"):
        file = distribution("scenariogeneration").locate_file(f"schemas/{schema}")
        from lxml import etree
    content = serialised(root)
    if not (validator := _validator(str(file))).validate(etree.fromstring(content)):
        raise InputError(f"the run gives no valid {root.tag}: {validator.error_log[0].message}")
    return content


@functools.cache
def _validator(file: str) -> Any:
    from lxml import etree

    return etree.XMLSchema(file=file)
