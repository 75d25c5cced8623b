"""A small image from above, which turns with its road user: that always heads for the top."""

import math

import numpy as np

from closecall.envs.jit.arrays import Floats, Image, Ints, Record, Records, Singles
from closecall.envs.jit.kernels import helper, kernel
from closecall.envs.maps.road_map import LANE_KINDS
from closecall.envs.physics.geometry import Box, into_frame
from closecall.envs.scenes.road_map.interfaces import meta
from closecall.envs.scenes.road_map.interfaces.pieces import LONGEST, first_from, squared_distance
from closecall.envs.scenes.road_map.perception import observation as o
from closecall.envs.scenes.road_map.routes import SPACING

SIZE, ROWS_AHEAD = 64, 48  # pixels
ROAD, ROUTE, USERS, TARGETS = range(4)  # the channels

_GROUND = np.array([{"crossing": 255, "driving": 170}.get(kind, 85) for kind in LANE_KINDS])
_PAST_LINE = np.array([255, 170, 85, 128])  # the route's, by the light: green to the stop sign
_AT_REST, _PER_SPEED = 64.0, 4.0  # a road user's brightness, and what each m/s adds
_THINNEST = math.sqrt(2)  # pixels, so that nothing falls between their centres
_OVERLAP = 0.6  # m added to a piece of a lane, which closes the gaps on the outside of a bend
_LINE, _LIGHT = o.AHEAD + 3, o.AHEAD + 4


def shape(has_targets: bool) -> tuple[int, int, int]:
    """Return an image's channels, rows and columns."""
    return TARGETS + has_targets, SIZE, SIZE


@helper
def _brightness(speed: float) -> int:
    return int(min(_AT_REST + _PER_SPEED * abs(speed), 255.0))


@helper
def _paint(channel: Image, car: Record, box: Box, pixel: float, value: int) -> None:
    """Raise to `value` the pixels whose centres are in a box."""
    ahead, left = into_frame(box.x - car.x, box.y - car.y, car.cos, car.sin)
    cos, sin = into_frame(box.cos, box.sin, car.cos, car.sin)
    at_row, at_column = ROWS_AHEAD - 0.5 - ahead / pixel, SIZE / 2 - 0.5 - left / pixel
    long, wide = max(box.length / pixel, _THINNEST) / 2, max(box.width / pixel, _THINNEST) / 2
    rows, columns = long * abs(cos) + wide * abs(sin), long * abs(sin) + wide * abs(cos)
    first, end = max(math.ceil(at_column - columns), 0), math.floor(at_column + columns) + 1
    for row in range(max(math.ceil(at_row - rows), 0), min(math.floor(at_row + rows) + 1, SIZE)):
        for column in range(first, min(end, SIZE)):
            along, across = into_frame(at_row - row, at_column - column, cos, sin)
            inside = (abs(along) <= long) & (abs(across) <= wide)
            channel[row, column] = max(channel[row, column], value * inside)


@helper
def _draw_road(channel: Image, car: Record, pieces: Records, pixel: float) -> None:
    reach = math.hypot(ROWS_AHEAD, SIZE / 2) * pixel + 2 * LONGEST
    for index in range(first_from(pieces, car.x - reach), first_from(pieces, car.x + reach)):
        piece = pieces[index]
        if squared_distance(car, piece) < reach**2:
            box = Box(piece.x, piece.y, piece.cos, piece.sin, piece.length + _OVERLAP, piece.width)
            _paint(channel, car, box, pixel, _GROUND[piece.kind])


@helper
def _draw_route(channel: Image, car: Record, route: Floats, vector: Singles, pixel: float) -> None:
    line = vector[_LINE] * o.SCALES[_LINE] + car.length / 2  # from its centre
    past_line = _PAST_LINE[int(vector[_LIGHT] * o.SCALES[_LIGHT])]
    for number in range(len(route) - 1):
        x, y = route[number, 0], route[number, 1]
        dx, dy = route[number + 1, 0] - x, route[number + 1, 1] - y
        length = math.sqrt(dx**2 + dy**2)
        if length > 0.0:
            box = Box(x + dx / 2, y + dy / 2, dx / length, dy / length, length + _OVERLAP, 0.0)
            _paint(channel, car, box, pixel, past_line if number * SPACING > line else 255)


@kernel
def draw(
    first: int,
    end: int,
    vehicles: Records,
    seats: Ints,
    pieces: Records,
    pixel: float,
    routes: Floats,
    vectors: Singles,
    targets: Singles,
    images: Image,
) -> None:
    """Paint the black images of some worlds' seats. `pixel` is a pixel's side in metres."""
    for world in range(first, end):
        cars = vehicles[world]
        for place, seat in enumerate(seats):
            car, row = cars[seat], world * len(seats) + place
            _draw_road(images[row, ROAD], car, pieces, pixel)
            _draw_route(images[row, ROUTE], car, routes[row], vectors[row], pixel)
            for index, user in enumerate(cars):
                if (user.present or index == seat) and squared_distance(car, user) < math.inf:
                    box = Box(user.x, user.y, user.cos, user.sin, user.length, user.width)
                    _paint(images[row, USERS], car, box, pixel, _brightness(user.speed))
            if targets.shape[1]:
                images[row, TARGETS, : SIZE // 2] = _brightness(targets[row, 0] * meta.FAST)
                images[row, TARGETS, SIZE // 2 :] = 128 + 127 * int(targets[row, 1])
