"""Values that cannot be right get a question, and the hints in it work."""

import json
import math
import re

import numpy as np
import pytest

from closecall.cli import main
from closecall.envs.errors import InputError
from closecall.envs.tracks import Layout, read_tracks

DEGREE = 111_229.0, 71_696.0  # m north and east at latitude 50, from the tables for WGS 84
NGSIM = "Vehicle_ID,Frame_ID,Local_X,Local_Y,v_Length,v_Width,v_Vel"


def car(header, row):
    """Return 2 s of a car that, rightly read, is 4.5 by 1.8 m and goes north at 10 m/s."""
    return "\n".join([header, *(f"1,{row(tick / 10)}" for tick in range(20))])


QUESTIONS = {
    "1.37 m long": car(NGSIM, lambda t: f"{round(10 * t)},2,{10 * t},4.5,1.8,10"),
    "14.8 m long": car("id,t,x,y,length,width", lambda t: f"{t},0,{32.808 * t},14.764,5.906"),
    "450 m long": car("id,t,x,y,length,width", lambda t: f"{t},0,{10 * t},450,180"),
    "4.5 m wide": car("id,t,x,y,length,width", lambda t: f"{t},0,{10 * t},1.8,4.5"),
    "16 m wide": car("id,t,x,y,length,width", lambda t: f"{t},0,{10 * t},4.5,16"),
    "9e-05 m/s": car("id,t,x,y", lambda t: f"{t},8,{50 + 10 * t / DEGREE[0]}"),
    "no more than": car("id,t,lon,lat,speed", lambda t: f"{t},8,{50 + 10 * t / DEGREE[0]},10"),
    "0.01 m/s": car("id,t,x,y", lambda t: f"{t},500,{t / 100}"),
    "100 s apart": car("id,t,x,y", lambda t: f"{1000 * t},0,{10 * t}"),
    "100000 s apart": car("id,t,x,y", lambda t: f"{1e6 * t},0,{10 * t}"),
    "over 150 m/s": car("id,t,x,y", lambda t: f"{t},0,{1000 * t}"),
    "3.6 times": car("id,t,x,y,speed", lambda t: f"{t},0,{10 * t},36"),
    "2.24 times": car("id,t,x,y,vx,vy", lambda t: f"{t},0,{10 * t},0,22.37"),
    "0.305 times": car("id,t,x,y,speed", lambda t: f"{t},0,{32.808 * t},10"),
    "7 times": car("id,t,x,y,vx,vy", lambda t: f"{t},0,{10 * t},0,70"),
    "exceed 2π": car("id,t,x,y,heading", lambda t: f"{t},0,{10 * t},90"),
}


@pytest.mark.parametrize("question", QUESTIONS)
def test_the_first_hint_gives_the_truth(read, question):
    with pytest.raises(InputError, match=question) as caught:
        read(QUESTIONS[question])
    hints = {"unit": [], "column": []}
    first = str(caught.value).partition(": give ")[2].split(",")[0]
    for flag, value in re.findall(r"--(\w+) (\S+)", first):
        hints[flag].append(value)
    tracks = read(QUESTIONS[question], **hints)
    found = tracks.table.select("speed", "heading", "length", "width").row(5)
    assert found == pytest.approx((10, math.pi / 2, 4.5, 1.8), rel=1e-3)
    assert "check the units" not in str(tracks.files)


@pytest.mark.parametrize("question", ["1.37 m long", "9e-05 m/s", "450 m long", "exceed 2π"])
def test_the_last_hint_keeps_the_values_as_they_are(write, capsys, question):
    command = ["tracks", str(write(QUESTIONS[question]))]
    assert main(command) == 2
    hint = re.search(r"or (--unit \S+) if so", capsys.readouterr().err)[1]
    assert main([*command, *hint.split()]) == 0
    assert "check the units" in json.loads(capsys.readouterr().out)["files"][0]["notes"][0]


def test_a_hint_on_time_knows_the_formats_own_unit(read):
    content = car("Vehicle_ID,Global_Time,Local_X,Local_Y", lambda t: f"{1e6 * t},0,{500 + 30 * t}")
    with pytest.raises(InputError, match="give --unit time=us,"):
        read(content)
    assert read(content, unit=["time=us"]).table["speed"][0] == pytest.approx(30 * 0.3048)


def test_files_in_degrees_share_one_plane(write):
    rows = [lambda t, n=n: f"{t},{50 + n / 1000},{8 + 10 * t / DEGREE[1]}" for n in (0, 1)]
    paths = [write(car("id,t,Latitude,Longitude", row), f"{n}.csv") for n, row in enumerate(rows)]
    table = read_tracks(paths).table
    np.testing.assert_allclose(table["speed"], 10, rtol=1e-4)
    assert table["y"][20] - table["y"][0] == pytest.approx(DEGREE[0] / 1000, rel=1e-4)
    with pytest.raises(InputError, match="y a latitude"):
        read_tracks(write("id,t,x,y\n1,0,50,120\n1,1,50,121"), Layout(unit=["x=deg"]))


@pytest.mark.parametrize("course", [0, 30, 90, 160, 270])
@pytest.mark.parametrize("compass", [False, True])
def test_the_path_shows_whether_headings_are_a_compass(read, course, compass):
    cos, sin = math.cos(math.radians(course)), math.sin(math.radians(course))
    written = (90 - course) % 360 if compass else course
    tracks = read(
        car("id,t,x,y,heading_deg", lambda t: f"{t},{9 * t * cos},{9 * t * sin},{written}")
    )
    np.testing.assert_allclose(np.exp(1j * tracks.table["heading"].to_numpy()), cos + 1j * sin)
    assert bool(tracks.files[0]["notes"]) == compass
