"""The nodes, ways and relations of an OpenStreetMap file, in which Lanelet2 keeps its maps."""

from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats
from closecall.envs.maps.readers.draft import Draft
from closecall.envs.maps.readers.projection import to_metres
from closecall.envs.maps.readers.xml_files import attribute, to_number, within

Tags = dict[str, str]


class Way(NamedTuple):
    """A line: the ids of its nodes, and their x, y and height, N×3."""

    id: str
    tags: Tags
    nodes: list[str]
    points: Floats


class Relation(NamedTuple):
    """A group. Each of its `members` is a role, `way` or `relation` or `node`, and an id."""

    id: str
    tags: Tags
    members: list[tuple[str, str, str]]

    def refs(self, role: str, kind: str) -> list[str]:
        """Return the ids of the members of a role and a kind."""
        return [ref for *key, ref in self.members if key == [role, kind]]


def _tags(element: Element) -> Tags:
    return {tag.get("k", ""): tag.get("v", "").strip() for tag in element.findall("tag")}


def _present(root: Element, tag: str) -> list[Element]:
    """Return the elements of a kind, but for those that an editor has marked as deleted."""
    found = root.findall(tag)
    return [one for one in found if one.get("action") != "delete" and one.get("visible") != "false"]


def read_relations(root: Element) -> list[Relation]:
    """Return a file's relations."""
    return [
        Relation(
            element.get("id", ""),
            _tags(element),
            [
                (member.get("role", ""), member.get("type", ""), member.get("ref", ""))
                for member in element.findall("member")
            ],
        )
        for element in _present(root, "relation")
    ]


def read_ways(root: Element, draft: Draft) -> dict[str, Way]:
    """Return by id the ways that have any nodes."""
    nodes = _present(root, "node")
    rows, points = {node.get("id"): row for row, node in enumerate(nodes)}, _points(nodes, draft)
    ways = {}
    for element in _present(root, "way"):
        name, listed = element.get("id", ""), [one.get("ref", "") for one in element.findall("nd")]
        known = [node for node in listed if node in rows]
        if len(known) < len(listed):
            draft.note("mended", "lines go past nodes that are not in the file", name)
        if known:
            ways[name] = Way(name, _tags(element), known, points[[rows[node] for node in known]])
    return ways


def _points(nodes: list[Element], draft: Draft) -> Floats:
    """Return N×3: from Autoware's `local_x` and `local_y` if all have them, or else projected."""
    tags = [_tags(node) for node in nodes]
    local = all(one.get("local_x") and one.get("local_y") for one in tags)
    rows = []
    for node, one in zip(nodes, tags, strict=True):
        with within(node):
            if local:
                x, y = to_number(one["local_x"], "local_x"), to_number(one["local_y"], "local_y")
            else:
                x, y = attribute(node, "lat"), attribute(node, "lon")
                if abs(x) > 89 or abs(y) > 360:
                    raise InputError(
                        f"latitude {x:g} and longitude {y:g} are off the Earth's roads"
                    )
            rows.append((x, y, to_number(one.get("ele") or "0", "ele")))
    points = np.array(rows).reshape(-1, 3)
    if not local:
        points[:, :2], origin = to_metres(points[:, :2])
        draft.note("assumed", f"x and y are metres in {origin}")
    return points
