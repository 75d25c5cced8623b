"""Draw the scenes' pictures and the README's GIF: `python docs/images/draw.py`."""

from pathlib import Path

import numpy as np
from PIL import Image

import closecall
from closecall.envs.rendering import Painter
from closecall.evaluation.campaign import make_judge
from closecall.evaluation.trajectories import record

HERE = Path(__file__).parent


def begin(name, cases):
    judge = make_judge(name, None, None, rewind=2.0, trials=100)
    simulator = judge.simulator
    grid = closecall.Cases.grid(simulator.scene, simulator.variants, np.arange(cases), seed=0)
    return judge, simulator.start(grid)


def still(name, step):
    judge, start = begin(name, 1)
    state = judge.simulator.run(start, until=np.array([step]))
    return Painter(judge.simulator.scene.map).frame(state.vehicles[0], name)


def crash_beside_escape():
    judge, start = begin("right-turn", 500)
    final = judge.simulator.run(start)
    rows = np.flatnonzero(final.vehicles["failed"][:, 0])[:1]
    (verdict,) = judge.judge(judge.rewound(start.take(rows), final.steps[rows]), final.steps[rows])
    crash = record(judge.simulator, start.take(rows))[0].vehicles
    escape = np.concatenate([crash[: verdict.rewound_to], verdict.escape.vehicles])
    painter, frames = Painter(judge.simulator.scene.map), []
    for step in range(30, len(escape) + 20, 3):
        pair = [painter.frame(path[min(step, len(path) - 1)]) for path in (crash, escape)]
        left, right = (frame[110:-110, 80:-80] for frame in pair)
        frames.append(Image.fromarray(np.hstack([left, np.full_like(left[:, :12], 255), right])))
    frames[0].save(
        HERE / "escape.gif", save_all=True, append_images=frames[1:], duration=70, loop=0
    )


for file, picture in {
    "intersection": np.hstack([still("crossing", 30), still("right-turn", 30)]),
    "merge": still("merge", 10),
    "road": np.vstack([still("straight-road", 20), still("convoy", 20)]),
}.items():
    Image.fromarray(picture).save(HERE / f"{file}.png", optimize=True)
crash_beside_escape()
