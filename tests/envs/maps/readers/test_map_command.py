import json

import PIL.Image

from closecall.cli import main
from closecall.envs.maps.storage import pack_map


def test_the_command_tells_what_was_read_and_draws_it(read, xodr, tmp_path, capsys):
    lanes = xodr.section(xodr.lane(1), xodr.lane(-1), xodr.lane(-2, 2, "median"))
    road_map = read(xodr.file(xodr.road(lanes=lanes)))
    file, picture = str(tmp_path / "road.xml"), tmp_path / "road.png"
    assert main(["map", file, "--picture", str(picture)]) == 0
    told = capsys.readouterr().out
    assert "OpenDRIVE 1.7, 100 m by 6 m, traffic keeps right" in told
    assert "such as medians: 1/0/-2" in told and "it is 50 km/h" in told
    with PIL.Image.open(picture) as image:
        pixels = {colour: count for count, colour in image.convert("RGB").getcolors(10**6)}
        assert pixels[0x9A, 0xA1, 0xAA] > image.width * 30  # the road, from side to side

    assert main(["map", file, "--picture", str(picture)]) == 2
    assert "already exists" in capsys.readouterr().err
    (tmp_path / "kept").write_bytes(pack_map(road_map))
    assert main(["map", str(tmp_path / "kept"), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["kinds"]["driving"]["length"], summary["in_file"]["roads"]) == (200, 1)
