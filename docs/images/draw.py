"""Draw the scenes' pictures and the README's GIF: `python docs/images/draw.py`."""

import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

import closecall
from closecall.agents.catalog import make_simulator
from closecall.envs.rendering import Painter
from closecall.evaluation.export import export_run

HERE = Path(__file__).parent


def still(name, step):
    simulator = make_simulator(name, None, None)
    grid = closecall.Cases.grid(simulator.scene, simulator.variants, np.arange(1), seed=0)
    state = simulator.run(simulator.start(grid), until=np.array([step]))
    return Painter(simulator.scene.map).frame(state.vehicles[0], name)


def crash_beside_escape():
    with tempfile.TemporaryDirectory() as folder:
        run = closecall.run_campaign("right-turn", cases=200, out=folder)
        case = run.failures.filter(verdict="planner_specific")["case"][0]
        (film,) = export_run(run, "gif", case=case)
        (HERE / "escape.gif").write_bytes(film.read_bytes())


for file, picture in {
    "intersection": np.hstack([still("crossing", 30), still("right-turn", 30)]),
    "merge": still("merge", 10),
    "road": np.vstack([still("straight-road", 20), still("convoy", 20)]),
}.items():
    Image.fromarray(picture).save(HERE / f"{file}.png", optimize=True)
crash_beside_escape()
