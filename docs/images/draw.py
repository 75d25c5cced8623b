"""Draw the docs' pictures: `python docs/images/draw.py`."""

import contextlib
import io
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import sync_playwright

import closecall
from closecall.agents.making import make_simulator
from closecall.envs.rendering import Painter

HERE = Path(__file__).resolve().parent
OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND"


def still(name, step):
    simulator = make_simulator(name, None, None)
    grid = closecall.Cases.grid(simulator.scene, simulator.variants, np.arange(1), seed=0)
    state = simulator.run(simulator.start(grid), until=np.array([step]))
    return Painter(simulator.scene.map).frame(state.vehicles[0], name)


def crash_beside_escape():
    with tempfile.TemporaryDirectory() as folder:
        run = closecall.run_campaign("right-turn", cases=200, out=folder)
        case = run.failures.filter(verdict="planner_specific")["case"][0]
        (film,) = closecall.export_run(run, "gif", case=case)
        (HERE / "escape.gif").write_bytes(film.read_bytes())


def junction_crash():
    with tempfile.TemporaryDirectory() as folder:
        scene = closecall.Junction(signals=True)
        run = closecall.run_campaign(scene, cases=1_000, fix_trials=0, out=folder)
        (film,) = closecall.export_run(run, "gif", case=run.summary["worst_case"])
        (HERE / "junction.gif").write_bytes(film.read_bytes())


def roundabout():
    page = (HERE.parent / "new-scene.md").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "roundabout.py")
        file.write_text(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], encoding="utf-8")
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
        page.set_viewport_size({"width": 1_100, "height": 2_080})
        page.goto((run.path / "report.html").resolve().as_uri())
        page.wait_for_selector("#speed polyline")
        yield page


def save_screenshot(part, name):
    picture = Image.open(io.BytesIO(part.screenshot())).convert("RGB")
    picture.quantize(128).save(HERE / name, optimize=True)


def report():
    with report_of("crossing") as page:
        save_screenshot(page, "report.png")


def standards():
    scene = closecall.make_scene("ncap", tests="CCCscp-near,CPN,CBN")
    with report_of(
        scene, "rule-based", occlusion=True, trials=0, fix_trials=0, hindsight=0
    ) as page:
        save_screenshot(page.locator("#matrix"), "standards.png")


for file, picture in {
    "intersection": np.hstack([still("crossing", 30), still("right-turn", 30)]),
    "merge": still("merge", 34),
    "road": np.vstack([still("straight-road", 20), still("convoy", 20)]),
}.items():
    Image.fromarray(picture).save(HERE / f"{file}.png", optimize=True)
crash_beside_escape()
junction_crash()
roundabout()
report()
standards()
