"""Draw any scene from its map and its vehicles' poses."""

import logging
import math
import time
from typing import Any

import numpy as np
import PIL.Image
import PIL.ImageDraw
import PIL.ImageFont
from numpy.typing import ArrayLike

from closecall.envs.core.drawing import Map
from closecall.envs.core.scene import Scene
from closecall.envs.core.state import Status
from closecall.envs.core.world import CAR, CYCLIST, MOTORCYCLE, PEDESTRIAN, TRUCK
from closecall.envs.errors import check_choice
from closecall.envs.jit.arrays import Floats, Image, Ints, Records
from closecall.envs.maps import polylines
from closecall.envs.physics.geometry import corners

RENDER_MODES = ["human", "rgb_array"]

GROUND, ROAD, WALL, MARKING = "#e9ede4", "#555b66", "#1d2026", "#d9dce1"
GOAL, EGO, TRAFFIC, CRASH, GLASS = "#9d7fd1", "#3d9bff", "#ffa03a", "#ff3b4e", "#222a36"
SIDEWALK = "#c3c6c2"
LIGHTS = {"green": "#35d07f", "yellow": "#ffd43b", "red": "#ff3b4e", "off": MARKING}
KIND_COLOURS = (TRAFFIC, "#e0c9a6", "#ffe066", "#5be3c0", "#ff7ad9", "#9aa1ad")  # by `KINDS`
_SMALLEST = 0.9  # m: a pedestrian is drawn no smaller, so as to be seen
_LARGEST_GROUND = 24_000_000  # pixels: a larger map is drawn a frame at a time
_ROUTES = "#587da8", "#94795a"
_PIXELS = 512 * 512  # in a frame
_FINE = 2  # frames are drawn this much larger and then shrunk, for smooth edges
_DASH = 1.5  # m


class Painter:
    """Draws frames of one map."""

    def __init__(self, road_map: Map) -> None:
        low, high = road_map.bounds
        if road_map.view and not len(road_map.goal):  # a town, which may end close to the ego
            low, high = low - np.divide(road_map.view, 3), high + np.divide(road_map.view, 3)
        view = np.array(road_map.view) if road_map.view else (high - low) + (high - low).max() / 25
        self._scale = _FINE * math.sqrt(_PIXELS / view.prod())
        self._size = np.rint(view * self._scale / _FINE / 2).astype(int) * 2 * _FINE
        extent = np.maximum(np.rint((high - low) * self._scale * 1.02).astype(int), self._size)
        self._origin = (low + high) / 2 + extent / self._scale * (-0.5, 0.5)
        self._map, self._extent = road_map, extent
        self._boxes: dict[str, Floats] = {}
        whole = extent.prod() <= _LARGEST_GROUND
        self._ground = self._draw_ground(np.zeros(2), extent) if whole else None

    def _pixels(self, points: Floats, corner: ArrayLike = 0) -> list[tuple[float, float]]:
        pixels = (points - self._origin) * (self._scale, -self._scale) - np.asarray(corner)
        return [(x, y) for x, y in pixels.tolist()]

    def _draw_ground(self, corner: Floats, size: Ints) -> PIL.Image.Image:
        """Draw all that never moves, in a part of the map that is given in pixels."""
        image = PIL.Image.new("RGB", (int(size[0]), int(size[1])), GROUND)
        draw, road_map = PIL.ImageDraw.Draw(image), self._map
        left, top = self._origin + corner / self._scale * (1, -1)
        right, bottom = (left, top) + size / self._scale * (1, -1)

        def in_view(name: str) -> list[Floats]:
            lines = getattr(road_map, name)
            if name not in self._boxes:  # the least x and y of each, and minus the greatest
                ends = [(*line.min(axis=0), *-line.max(axis=0)) for line in lines]
                self._boxes[name] = np.reshape(ends, (-1, 4))
            seen = (self._boxes[name] <= (right, top, -left, -bottom)).all(axis=1)
            return [lines[index] for index in np.flatnonzero(seen)]

        for name, colour in (("sidewalks", SIDEWALK), ("roads", ROAD), ("crossings", MARKING)):
            for outline in in_view(name):
                draw.polygon(self._pixels(outline, corner), colour)
        if len(road_map.goal):
            draw.polygon(self._pixels(road_map.goal, corner), GOAL)
        for index, route in reversed(list(enumerate(road_map.routes))):
            draw.line(self._pixels(route, corner), _ROUTES[index > 0], 2 * _FINE, "curve")
        for line in in_view("markings"):
            along = polylines.distances(line)
            ends = np.linspace(0, along[-1], 2 * math.ceil(along[-1] / _DASH / 2))
            dashes = polylines.interpolate(line, along, ends).reshape(-1, 2, 2)
            inside = (dashes > (left, bottom)) & (dashes < (right, top))
            for dash in dashes[np.any(inside.all(axis=2), axis=1)]:
                draw.line(self._pixels(dash, corner), MARKING, 3 * _FINE // 2)
        strokes = ("solid_lines", MARKING, 1), ("stop_lines", MARKING, 3), ("walls", WALL, 3)
        for name, colour, width in strokes:
            for line in in_view(name):
                draw.line(self._pixels(line, corner), colour, width * _FINE, "curve")
        return image

    def frame(
        self,
        vehicles: Records,
        caption: str = "",
        signal_time: float = 0.0,
        route: Floats | None = None,
    ) -> Image:
        """Return a picture of one world's vehicles, (height, width, 3), with the ego's `route`."""
        (ego,) = self._pixels(np.array([vehicles[["x", "y"]][0].item()]))
        corner = np.clip(np.rint(ego - self._size / 2), 0, self._extent - self._size)
        if self._ground is None:
            image = self._draw_ground(corner, self._size)
        else:
            image = self._ground.crop((*corner, *corner + self._size))
        draw = PIL.ImageDraw.Draw(image)
        if route is not None:
            draw.line(self._pixels(route, corner), _ROUTES[0], 2 * _FINE, "curve")
        for light in self._map.lights:
            colour = LIGHTS[light.colour_at(signal_time)]
            draw.line(self._pixels(light.line, corner), colour, 3 * _FINE)
        kinds = vehicles["kind"] if "kind" in vehicles.dtype.names else np.full(len(vehicles), CAR)
        for index, (car, kind) in enumerate(zip(vehicles, kinds, strict=True)):
            if not car["present"] and car["status"] != Status.GOAL:
                continue
            x, y, heading, length, width = car[["x", "y", "heading", "length", "width"]].item()
            if kind == PEDESTRIAN:
                length, width = max(length, _SMALLEST), max(width, _SMALLEST)
            colour = KIND_COLOURS[kind] if index else EGO
            body = self._pixels(corners(x, y, heading, length, width), corner)
            if not car["present"]:
                if index == 0:
                    draw.polygon(body, outline=colour, width=2 * _FINE)
                continue
            crashed = car["status"] in (Status.COLLISION, Status.WALL, Status.FAILED)
            small = kind in (MOTORCYCLE, CYCLIST, PEDESTRIAN)
            edge = (1 if small else 3) * _FINE if crashed else (0 if small else _FINE)
            draw.polygon(body, colour, CRASH if crashed else WALL, edge)
            if not small:
                ahead = length * (0.4 if kind == TRUCK else 0.2)
                x, y = x + ahead * math.cos(heading), y + ahead * math.sin(heading)
                glass = corners(x, y, heading, 0.6 if kind == TRUCK else length / 7, width * 0.7)
                draw.polygon(self._pixels(glass, corner), GLASS)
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
        scene = self._scene
        clock = float(scene.signal_times(vehicles[None], np.array([step]))[0])
        route = None if scene.map.routes else scene.routes(vehicles[:1], 0)[0]
        frame = self._painter.frame(vehicles, f"{step * scene.dt:.1f} s", clock, route)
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
