import gzip
from xml.etree import ElementTree

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from closecall.envs.errors import InputError
from closecall.envs.maps.readers import read_map
from closecall.envs.maps.storage import pack_map
from closecall.envs.maps.summary import summarise

LAUGHS = '<!DOCTYPE osm [<!ENTITY a "ha"><!ENTITY b "&a;&a;&a;">]><osm>&b;</osm>'


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("UTF-8", "GB18030").encode("gb18030"),
        lambda text: text.replace("UTF-8", "UTF-16").encode(),
        lambda text: "\r\n " + text.replace("?>", "?><!DOCTYPE OpenDRIVE>"),
        lambda text: text.replace("<OpenDRIVE>", '<OpenDRIVE xmlns="urn:opendrive">'),
    ],
)
def test_a_map_is_told_by_its_content_however_it_was_saved(read, xodr, saved):
    text = '<?xml version="1.0" encoding="UTF-8"?>' + xodr.file(xodr.road(more='name="Straße"'))
    assert pack_map(read(saved(text), "road.osm")) == pack_map(read(text))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "it is empty"),
        ("x,y\n1,2", "it is not XML"),
        (b"\x89PNG\r\n\x1a\n\0\0", "it is not XML"),
        (b"PK\3\4", "zip archive"),
        ("<OpenSCENARIO/>", "XML of the kind <OpenSCENARIO>"),
        ("<osm><node id='1' lat='1' lon='1'/></osm>", "no lanelets"),
        ("<OpenDRIVE><road>", "cut short"),
        ("<OpenDRIVE/>", "no lane to drive on"),
        (gzip.compress(b"<osm>" * 999)[:-9], "gzip data is damaged"),
        (LAUGHS, "never expanded"),
        (LAUGHS.encode("utf-16"), "never expanded"),
        ('<!DOCTYPE osm SYSTEM "beside.dtd"><osm>&b;</osm>', "undefined entity"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_what_is_no_map_is_refused(read, content, cause):
    with pytest.raises(InputError, match=f"cannot read a map from .*road.xml: .*{cause}"):
        read(content)


def test_what_is_no_file_is_refused(tmp_path):
    for path, cause in ((tmp_path, "a folder"), (tmp_path / "no", "No such file"), (3, "a path")):
        with pytest.raises(InputError, match=cause):
            read_map(path)


def test_a_gzip_bomb_is_not_unzipped_past_the_limit(read):
    with pytest.raises(InputError, match="limit of 200 MB"):
        read(gzip.compress(b"<osm>") + gzip.compress(b" " * 10**7) * 1000)


@pytest.mark.parametrize(
    ("road", "cause"),
    [
        ({"length": "nan"}, "road 1: length of <geometry> must be a finite number, got 'nan'"),
        ({"length": 1e7}, "longer than the limit of 200 km"),
        ({"at": (1e300, 0, 0)}, "past the limit"),
        ({"shape": '<arc curvature="1e6"/>'}, "winds round"),
        ({"shape": "<bezier/>"}, "unknown kind <bezier>"),
    ],
)
def test_absurd_roads_are_refused(read, xodr, road, cause):
    with pytest.raises(InputError, match=cause):
        read(xodr.file(xodr.road(**road)))


def test_too_much_road_is_refused_before_any_is_sampled(read, xodr):
    with pytest.raises(InputError, match="5,000 km of lanes"):
        read(xodr.file(*(xodr.road(name, length=100_000) for name in range(26))))


@pytest.fixture
def samples(xodr, cr, osm):
    signals = (
        '<signals><signal s="9" t="1" id="1" type="1000001" dynamic="yes" orientation="+"/>'
        '<signal s="9" id="2" type="1000003"/><signal s="9" t="3" id="3" type="1000002"/>'
        '<signal s="5" type="274" value="30"><validity fromLane="-1" toLane="1"/></signal>'
        "</signals>"
        '<objects><object type="crosswalk" s="5" t="0" length="3" width="7"/></objects>'
        '<link><successor elementType="road" elementId="2" contactPoint="start"/></link>'
    )
    lanes = xodr.section(xodr.lane(-1, after=-1)) + xodr.section(
        xodr.lane(-1, 6, "bidirectional", after=-1), s=9
    )
    cubic = '<paramPoly3 bU="20" cV="2"/>'
    start = cr.state(0, 1, 0, "initialState", orientation=0)
    shape = f"<shape><polygon>{cr.points((0, 0), (1, 0), (1, 1))}</polygon></shape>"
    goal = f"<goalState><position>{shape}</position></goalState>"
    cycle = "<cycle><cycleElement><duration>3</duration></cycleElement></cycle>"
    return [
        xodr.file(
            xodr.road(1, lanes, length=20, inside=signals),
            xodr.road(2, None, cubic, (20, 0, 0), 20),
        ),
        cr.file(
            cr.lanelet(1, (0, 0), (9, 0), '<successor ref="2"/><trafficLightRef ref="3"/>'),
            cr.lanelet(
                2,
                (9, 0),
                (20, 0),
                f"<stopLine>{cr.points((9, 0))}</stopLine><trafficLightRef ref='3'/>",
            ),
            f'<trafficLight id="3">{cycle}</trafficLight>',
            f"<staticObstacle>{shape}{start}</staticObstacle>",
            f"<obstacle>{shape}{start}<trajectory>{cr.state(1, 2, 0)}</trajectory></obstacle>",
            f"<planningProblem>{start}{goal}</planningProblem>",
        ),
        osm.file(
            osm.way("a", (0, 3), (9, 3)),
            osm.way("b", (0, -3), (9, -3)),
            osm.relation(1, "left=a", "right=b", "regulatory_element=2", one_way="no"),
            osm.relation(2, "ref_line=a", type="regulatory_element", subtype="traffic_light"),
        ),
    ]


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(data=st.data())
def test_a_damaged_map_is_read_or_refused_and_nothing_else(read, samples, data):
    root = ElementTree.fromstring(data.draw(st.sampled_from(samples)))
    values = st.sampled_from(["", "0", "-1", "1", "2", "9", "1e-300", "1e-9", "-1e8", "inf", "x"])
    for _ in range(data.draw(st.integers(1, 4))):
        parent = data.draw(st.sampled_from([one for one in root.iter() if len(one)] or [None]))
        if parent is None:
            break
        element = data.draw(st.sampled_from(list(parent)))
        match data.draw(st.sampled_from(["drop", "repeat", "text", *element.attrib])):
            case "drop":
                parent.remove(element)
            case "repeat":
                parent.append(element)
            case "text":
                element.text = data.draw(values)
            case name:
                element.set(name, data.draw(values))
    try:
        road_map = read(ElementTree.tostring(root))
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert summarise(road_map)["kinds"]["driving"]["length"] > 0
