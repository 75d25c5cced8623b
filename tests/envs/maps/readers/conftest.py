"""Small files in each format, which the tests write."""

from types import SimpleNamespace

import pytest

from closecall.envs.maps.readers import read_map


@pytest.fixture
def read(tmp_path):
    def from_text(content, name="road.xml"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_map(tmp_path / name)

    return from_text


@pytest.fixture
def links():
    def by_id(road_map):
        lanes = road_map.lanes
        return {(lane.id, lanes[other].id) for lane in lanes for other in lane.successors}

    return by_id


@pytest.fixture
def noted():
    def items(road_map, words):
        (note,) = [note for note in road_map.notes if words in note.text]
        return note.items

    return items


def _lane(number, width=3.0, kind="driving", inside="", before=None, after=None, more=""):
    ends = {"predecessor": before, "successor": after}
    link = "".join(f'<{end} id="{other}"/>' for end, other in ends.items() if other)
    size = f'<width sOffset="0" a="{width}" b="0" c="0" d="0"/>' if width else ""
    return f'<lane id="{number}" type="{kind}" {more}><link>{link}</link>{size}{inside}</lane>'


def _section(*lanes, s=0, more="", centre=""):
    left = "".join(lane for lane in lanes if not lane.startswith('<lane id="-'))
    right = "".join(lane for lane in lanes if lane.startswith('<lane id="-'))
    middle = f'<center><lane id="0" type="none">{centre}</lane></center>'
    sides = f"<left>{left}</left>{middle}<right>{right}</right>"
    return f'<laneSection s="{s}" {more}>{sides}</laneSection>'


def _road(name=1, lanes=None, shape="<line/>", at=(0, 0, 0), length=100, inside="", more=""):
    start = 'x="{}" y="{}" hdg="{}"'.format(*at)
    plan = f'<planView><geometry s="0" {start} length="{length}">{shape}</geometry></planView>'
    lanes = lanes or _section(_lane(1), _lane(-1))
    return f'<road id="{name}" length="{length}" {more}>{inside}{plan}<lanes>{lanes}</lanes></road>'


def _opendrive(*parts):
    return f'<OpenDRIVE><header revMajor="1" revMinor="7"/>{"".join(parts)}</OpenDRIVE>'


def _points(*points):
    return "".join(f"<point><x>{x}</x><y>{y}</y></point>" for x, y in points)


def _lanelet(name, start, end, inside="", left=None, right=None):
    (x0, y0), (x1, y1) = start, end
    side = 2 if x1 > x0 else -2
    left = left or _points((x0, y0 + side), (x1, y1 + side))
    right = right or _points((x0, y0 - side), (x1, y1 - side))
    bounds = f"<leftBound>{left}</leftBound><rightBound>{right}</rightBound>"
    return f'<lanelet id="{name}">{bounds}{inside}</lanelet>'


def _state(step, x, y, tag="state", **values):
    exact = "".join(f"<{k}><exact>{v}</exact></{k}>" for k, v in {"time": step, **values}.items())
    return f"<{tag}><position>{_points((x, y))}</position>{exact}</{tag}>"


def _commonroad(*parts, version="2020a"):
    header = f'commonRoadVersion="{version}" timeStepSize="0.5"'
    return f"<commonRoad {header}>{''.join(parts)}</commonRoad>"


def _tags(tags):
    return "".join(f'<tag k="{k.replace("__", ":")}" v="{v}"/>' for k, v in tags.items())


def _way(name, *points, **tags):
    """A way with its nodes, which are named after their places."""
    nodes = "".join(
        f'<node id="{x}_{y}" lat="" lon="">{_tags({"local_x": x, "local_y": y})}</node>'
        for x, y in points
    )
    refs = "".join(f'<nd ref="{x}_{y}"/>' for x, y in points)
    return f'{nodes}<way id="{name}">{refs}{_tags(tags)}</way>'


def _relation(name, *members, **tags):
    """A lanelet, or with a `type` whatever that says. Members are `role=id`."""
    relations = "regulatory_element", "yield", "right_of_way"
    listed = "".join(
        f'<member type="{"relation" if role in relations else "way"}" role="{role}" ref="{ref}"/>'
        for role, ref in (member.split("=") for member in members)
    )
    return f'<relation id="{name}">{listed}{_tags({"type": "lanelet", **tags})}</relation>'


@pytest.fixture
def xodr():
    return SimpleNamespace(file=_opendrive, road=_road, section=_section, lane=_lane)


@pytest.fixture
def cr():
    return SimpleNamespace(file=_commonroad, lanelet=_lanelet, points=_points, state=_state)


@pytest.fixture
def osm():
    return SimpleNamespace(
        file=lambda *parts: f"<osm>{''.join(parts)}</osm>", way=_way, relation=_relation
    )
