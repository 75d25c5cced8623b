"""Draw the docs' pictures: `python docs/images/draw.py [FUNCTION...]`, by default all."""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path

import gymnasium
import numpy as np
from PIL import Image, ImageOps
from playwright.sync_api import sync_playwright

import closecall
from closecall.agents.making import make_simulator
from closecall.envs.rendering import Painter

HERE = Path(__file__).resolve().parent
OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND"


def world_at(scene, step):
    simulator = make_simulator(scene, None, None)
    grid = closecall.Cases.grid(simulator.scene, simulator.variants, np.arange(1), seed=0)
    state = simulator.run(simulator.start(grid), until=np.array([step]))
    return simulator.scene, state.vehicles[0]


def still(name, step):
    scene, vehicles = world_at(name, step)
    return Painter(scene.map).frame(vehicles, name)


def stills():
    for file, picture in {
        "intersection": np.hstack([still("crossing", 30), still("right-turn", 30)]),
        "merge": still("merge", 34),
        "road": np.vstack([still("straight-road", 20), still("convoy", 20)]),
    }.items():
        Image.fromarray(picture).save(HERE / f"{file}.png", optimize=True)


def birds_eye():
    images = []
    for name in ("Map", "Roundabout", "Motorway", "Ncap"):
        env = gymnasium.make(f"closecall/{name}-v0", observation="birds-eye").unwrapped
        pilot, (seen, _) = closecall.Pilot(env.scene, "rule-based"), env.reset(seed=1)
        for _ in range(40):
            seen = env.step(pilot(seen, env))[0]
        images.append(
            np.pad(seen.transpose(1, 2, 0), [(0, 0), (1, 1), (0, 0)], constant_values=255)
        )
    picture = np.hstack(images).repeat(3, axis=0).repeat(3, axis=1)
    Image.fromarray(picture).save(HERE / "birds-eye.png", optimize=True)


def gallery():
    (HERE / "gallery").mkdir(exist_ok=True)
    for name, step, options in (
        ("junction", 70, {"signals": True, "vehicles": 40}),
        ("roundabout", 130, {"vehicles": 30}),
        ("motorway", 20, {"vehicles": 40}),
        ("ncap", 40, {"tests": "CPNCO"}),
        ("lane-graph", 10, {}),
        ("crossing", 60, {}),
    ):
        scene, vehicles = world_at(closecall.make_scene(name, **options), step)
        clock = scene.signal_times(vehicles[None], np.array([step]))[0]
        frame = Image.fromarray(Painter(scene.map).frame(vehicles, signal_time=clock))
        ImageOps.fit(frame, (420, 280)).save(HERE / "gallery" / f"{name}.png", optimize=True)


def code_of(page):
    """Return the first block of Python on a page."""
    text = (HERE.parent / page).read_text(encoding="utf-8")
    return re.findall(r"```python\n(.*?)```", text, re.DOTALL)[0]


def escape():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("my_planner.py").write_text(code_of("tutorials/planner.md"), encoding="utf-8")
        settings = {"cases": 200, "trials": 0, "hindsight": 0, "fix_trials": 0}
        run = closecall.run_campaign("motorway", "my_planner.py:drive", "rules", **settings)
        (film,) = closecall.export_run(run, "gif", case=run.summary["modes"][0]["typical"])
        (HERE / "escape.gif").write_bytes(film.read_bytes())


def junction_crash():
    with tempfile.TemporaryDirectory() as folder:
        scene = closecall.Junction(signals=True)
        run = closecall.run_campaign(scene, cases=1_000, fix_trials=0, out=folder)
        (film,) = closecall.export_run(run, "gif", case=run.summary["worst_case"])
        (HERE / "junction.gif").write_bytes(film.read_bytes())


def roundabout():
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "roundabout.py")
        file.write_text(code_of("new-scene.md"), encoding="utf-8")
        run = closecall.run_campaign(f"{file}:Roundabout", cases=100, out=Path(folder, "run"))
        with Image.open(closecall.export_run(run, "gif")[0]) as film:
            film.seek(34)
            film.convert("RGB").save(HERE / "roundabout.png", optimize=True)


@contextlib.contextmanager
def report_of(*arguments, **options):
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        sync_playwright() as tool,
    ):
        run = closecall.run_campaign(*arguments, **options)
        page = tool.chromium.launch(
            executable_path=shutil.which("chromium"), args=[OFFLINE]
        ).new_page()
        page.set_viewport_size({"width": 1_100, "height": 1_880})
        page.goto((run.path / "report.html").resolve().as_uri())
        page.wait_for_selector("#speed polyline")
        yield page


def save_screenshot(part, name):
    picture = Image.open(io.BytesIO(part.screenshot())).convert("RGB")
    picture.quantize(128).save(HERE / name, optimize=True)


def report():
    with report_of(closecall.Junction(signals=True, mistake_rate=0.3), cases=3_000) as page:
        page.evaluate("play(false); seek(player.row.steps)")
        save_screenshot(page, "report.png")


def standards():
    scene = closecall.make_scene("ncap", tests="CCCscp-near,CPN,CBN")
    with report_of(
        scene, "rule-based", occlusion=True, trials=0, fix_trials=0, hindsight=0
    ) as page:
        save_screenshot(page.locator("#matrix"), "standards.png")


PICTURES = stills, birds_eye, gallery, escape, junction_crash, roundabout, report, standards

if __name__ == "__main__":
    by_name = {draw.__name__: draw for draw in PICTURES}
    for name in sys.argv[1:] or by_name:
        by_name[name]()
