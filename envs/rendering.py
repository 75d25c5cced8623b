"""Draw any scene from its map and its vehicles' poses."""

import logging
import math
import time
from itertools import pairwise
from typing import Any

import numpy as np
import PIL.Image
import PIL.ImageDraw
import PIL.ImageFont
from numpy.typing import ArrayLike

from closecall.envs.core.scene import Map, Scene
from closecall.envs.core.state import Status
from closecall.envs.errors import check_choice
from closecall.envs.jit.arrays import Floats, Image, Records
from closecall.envs.physics.geometry import corners

RENDER_MODES = ["human", "rgb_array"]

GROUND, ROAD, WALL, MARKING = "#e9ede4", "#555b66", "#1d2026", "#d9dce1"
GOAL, EGO, TRAFFIC, CRASH, GLASS = "#9d7fd1", "#3d9bff", "#ffa03a", "#ff3b4e", "#222a36"
_ROUTES = "#587da8", "#94795a"
_PIXELS = 512 * 512  # in a frame
_FINE = 2  # frames are drawn this much larger and then shrunk, for smooth edges
_DASH = 1.5  # m


class Painter:
    """Draws frames of one map."""

    def __init__(self, road_map: Map) -> None:
        low, high = road_map.bounds
        view = np.array(road_map.view) if road_map.view else (high - low) + (high - low).max() / 25
        self._scale = _FINE * math.sqrt(_PIXELS / view.prod())
        self._size = np.rint(view * self._scale / _FINE / 2).astype(int) * 2 * _FINE
        extent = np.maximum(np.rint((high - low) * self._scale * 1.02).astype(int), self._size)
        self._origin = (low + high) / 2 + extent / self._scale * (-0.5, 0.5)
        width, height = extent.tolist()

        self._ground = PIL.Image.new("RGB", (width, height), GROUND)
        draw = PIL.ImageDraw.Draw(self._ground)
        for outline in road_map.roads:
            draw.polygon(self._pixels(outline), ROAD)
        draw.polygon(self._pixels(road_map.goal), GOAL)
        for index, route in reversed(list(enumerate(road_map.routes))):
            draw.line(self._pixels(route), _ROUTES[index > 0], 2 * _FINE, "curve")
        for line in road_map.markings:
            for start, end in pairwise(line):
                points = np.linspace(start, end, 2 * math.ceil(math.dist(start, end) / _DASH / 2))
                for dash in points.reshape(-1, 2, 2):
                    draw.line(self._pixels(dash), MARKING, 3 * _FINE // 2)
        for line in road_map.walls:
            draw.line(self._pixels(line), WALL, 3 * _FINE, "curve")

    def _pixels(self, points: Floats, corner: ArrayLike = 0) -> list[tuple[float, float]]:
        pixels = (points - self._origin) * (self._scale, -self._scale) - np.asarray(corner)
        return [(x, y) for x, y in pixels]

    def frame(self, vehicles: Records, caption: str = "") -> Image:
        """Return a picture of one world's vehicles, (height, width, 3)."""
        (ego,) = self._pixels(np.array([vehicles[["x", "y"]][0].item()]))
        room = self._ground.size - self._size
        corner = np.clip(np.rint(ego - self._size / 2), 0, room)
        image = self._ground.crop((*corner, *corner + self._size))
        draw = PIL.ImageDraw.Draw(image)
        for index, car in enumerate(vehicles):
            if not car["present"] and car["status"] != Status.GOAL:
                continue
            x, y, heading, length, width = car[["x", "y", "heading", "length", "width"]].item()
            colour = TRAFFIC if index else EGO
            body = self._pixels(corners(x, y, heading, length, width), corner)
            if not car["present"]:
                if index == 0:
                    draw.polygon(body, outline=colour, width=2 * _FINE)
                continue
            crashed = car["status"] in (Status.COLLISION, Status.WALL, Status.FAILED)
            draw.polygon(body, colour, CRASH if crashed else WALL, (3 if crashed else 1) * _FINE)
            x, y = x + length / 5 * math.cos(heading), y + length / 5 * math.sin(heading)
            draw.polygon(
                self._pixels(corners(x, y, heading, length / 7, width * 0.7), corner), GLASS
            )
        draw.text((12 * _FINE, 10 * _FINE), caption, WALL, PIL.ImageFont.load_default(17 * _FINE))
        return np.array(image.reduce(_FINE))


class Display:
    """An environment's `render`. It opens nothing until asked, and a copy starts afresh."""

    def __init__(self, scene: Scene, mode: str | None) -> None:
        self._scene = scene
        self.mode = None if mode is None else check_choice("render_mode", mode, RENDER_MODES)
        self._painter: Painter | None = None
        self._picture: Any = None
        self._shown = 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return Display, (self._scene, self.mode)

    def render(self, vehicles: Records, step: int) -> Image | None:
        """Return a frame of one world, or show it in real time, as the mode says."""
        if self.mode is None:
            return None
        self._painter = self._painter or Painter(self._scene.map)
        frame = self._painter.frame(vehicles, f"{step * self._scene.dt:.1f} s")
        if self.mode == "rgb_array":
            return frame
        self._show(frame)
        return None

    def _show(self, frame: Image) -> None:
        if self._picture is None:
            self._picture = self._open(frame)
        canvas = self._picture.figure.canvas
        if canvas.required_interactive_framework:
            self._picture.set_data(frame)
            canvas.draw_idle()
            canvas.flush_events()
            time.sleep(max(0.0, self._shown + self._scene.dt - time.monotonic()))
            self._shown = time.monotonic()

    def _open(self, frame: Image) -> Any:
        from matplotlib import pyplot

        size = frame.shape[1] / 100, frame.shape[0] / 100
        figure = pyplot.figure(figsize=size, dpi=100)
        if figure.canvas.required_interactive_framework and figure.canvas.manager:
            figure.canvas.manager.set_window_title(f"closecall: {self._scene.name}")
            figure.show()
        else:
            logging.getLogger("closecall").warning(
                "render_mode='human' shows nothing: Matplotlib found no screen or no window "
                "toolkit (Tk or Qt). Use render_mode='rgb_array' to get frames."
            )
        axes = figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        return axes.imshow(frame)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._picture is not None:
            from matplotlib import pyplot

            pyplot.close(self._picture.figure)
            self._picture = None
