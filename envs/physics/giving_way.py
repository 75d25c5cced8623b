"""Who must stay behind whom, for vehicles whose ways ahead are known.

A vehicle stays behind any body that lies on its way. Each also claims the part of its way that it
needs to stop in comfort. Where two claims meet, the vehicle that turns gives way if it still can,
and otherwise the one with more room to spare. So one of the two can always stop.
"""

import math

import numpy as np

from closecall.envs.core.state import Status
from closecall.envs.jit.arrays import Record, Records
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.physics.geometry import BOX, Box, box, gap, into_frame, time_to_contact

PIECES, STEP = 24, 2.0  # a way's poses, and the metres between them
X, Y, COS, SIN = range(4)
CLEARANCE = 0.3  # m that a vehicle wants free on each side
STANDSTILL_GAP = 1.0  # m
_ALONG = 0.7  # the cosine up to which another vehicle counts as going the same way
_TURNING = 0.15  # rad by which a way must bend more than the other, to count as the one that turns

OUTLOOK = np.dtype(
    [
        ("way", "f8", (PIECES, 4)),  # poses, from the present one on
        ("known", "i8"),  # how many of them are written: at least 1, and at least the claim
        ("claim", "i8"),  # how many of them it claims
        ("overlooked", "i8"),  # if set, others mind it only once they plainly follow it
        ("whole", BOX),  # a box round the whole way
        ("claimed", BOX),
        # What it must stay behind: a vehicle, or the place where it waits for one.
        ("gap", "f8"),
        ("speed", "f8"),
        ("acceleration", "f8"),
    ]
)


@kernel
def new_outlooks(vehicles: int) -> Records:
    """Return room for the ways of one world's vehicles."""
    return np.zeros(vehicles, OUTLOOK)


@inner
def claim(car: Record, braking: float) -> int:
    """Return the pieces that a vehicle needs to react, and to stop at half its `braking`."""
    speed = max(car.speed, 0.0) * (car.status == Status.DRIVING)
    return min(
        int((speed + speed**2 / braking) / STEP) + 3 * (car.status == Status.DRIVING), PIECES
    )


@inner
def safe_speed(gap: float, speed: float, braking: float, reaction: float) -> float:
    """Return the speed from which three quarters of `braking` keeps a vehicle off an obstacle.

    The obstacle is `gap` ahead and goes at `speed`, and may itself brake fully at any moment.
    """
    room, gentle = gap - STANDSTILL_GAP + max(speed, 0.0) ** 2 / (2 * braking), 0.75 * braking
    lag = gentle * reaction
    return math.sqrt(lag**2 + 2 * gentle * room) - lag if room > 0.0 and gap > 0.3 else 0.0


@inner
def _body_at(car: Record, outlook: Record, piece: int, stretch: float, widen: float) -> Box:
    """Return a vehicle's body at one pose of its way, drawn out ahead and to both sides."""
    x, y, cos, sin = outlook.way[piece]
    x, y = x + cos * stretch / 2, y + sin * stretch / 2
    return Box(x, y, cos, sin, car.length + stretch, car.width + 2 * widen)


@inner
def _enclose(car: Record, outlook: Record, pieces: int, out: Record) -> None:
    first, last = outlook.way[0], outlook.way[max(pieces - 1, 0)]
    dx, dy = last[X] - first[X] + first[COS], last[Y] - first[Y] + first[SIN]
    out.cos, out.sin = dx / math.sqrt(dx**2 + dy**2), dy / math.sqrt(dx**2 + dy**2)
    back = front = right = left = 0.0
    for piece in range(max(pieces, 1)):
        body = _body_at(car, outlook, piece, STEP, CLEARANCE / 2)
        x, y = into_frame(body.x - first[X], body.y - first[Y], out.cos, out.sin)
        cos, sin = into_frame(body.cos, body.sin, out.cos, out.sin)
        along = (body.length * abs(cos) + body.width * abs(sin)) / 2
        across = (body.length * abs(sin) + body.width * abs(cos)) / 2
        back, front = min(back, x - along), max(front, x + along)
        right, left = min(right, y - across), max(left, y + across)
    x, y = into_frame((back + front) / 2, (right + left) / 2, out.cos, -out.sin)
    out.x, out.y, out.length, out.width = first[X] + x, first[Y] + y, front - back, left - right


@kernel
def _distance_to(car: Record, outlook: Record, pieces: int, obstacle: Box) -> float:
    """Return how far a vehicle can go on the first pieces of its way before it meets a box."""
    reach = (car.length + car.width + obstacle.length + obstacle.width) / 2 + STEP
    for piece in range(pieces):
        body = _body_at(car, outlook, piece, 0.0, CLEARANCE)
        if (body.x - obstacle.x) ** 2 + (body.y - obstacle.y) ** 2 < reach**2:
            free = time_to_contact(body, obstacle, -body.cos, -body.sin)
            if free <= STEP:
                return piece * STEP + free
    return math.inf


@kernel
def _if_it_yields(
    car: Record, own: Record, other: Record, theirs: Record, braking: float
) -> tuple[float, float, float]:
    """Return what a vehicle must stay behind to let another go first, and how its way bends there.

    The first two are a gap, which is infinite if the claims do not meet, and the cosine of the
    other's way to its own, which is 0 if it must wait short of that way.
    """
    nearest, met, pieces = math.inf, 0, own.claim
    for piece in range(theirs.claim):
        distance = _distance_to(car, own, pieces, _body_at(other, theirs, piece, STEP, 0.0))
        if distance < nearest:
            nearest, met, pieces = distance, piece, min(int(distance / STEP) + 1, pieces)
    if nearest == math.inf:
        return nearest, 0.0, 0.0
    at = min(int(nearest / STEP), own.known - 1)
    here, there, beyond = own.way[at], theirs.way[met], own.way[min(at + 2, own.known - 1)]
    bend = math.hypot(beyond[COS] - car.cos, beyond[SIN] - car.sin)
    share = here[COS] * there[COS] + here[SIN] * there[SIN]
    lead, _ = into_frame(there[X] - here[X], there[Y] - here[Y], here[COS], here[SIN])
    behind = (at - met) * STEP + lead - (car.length + other.length) / 2  # as if on one line
    if share > _ALONG and behind > 0.0 and _room(behind, other.speed * share, braking) > nearest:
        return behind, share, bend
    return nearest, 0.0, bend


@inner
def _room(gap: float, speed: float, braking: float) -> float:
    """Return the distance to where an obstacle would stop."""
    return gap + max(speed, 0.0) ** 2 / (2 * braking)


@inner
def _stay_behind(own: Record, gap: float, other: Record, share: float, braking: float) -> None:
    if _room(gap, other.speed * share, braking) < _room(own.gap, own.speed, braking):
        own.gap, own.speed, own.acceleration = gap, other.speed * share, other.acceleration * share


@inner
def _body_on_way(car: Record, own: Record, other: Record) -> float:
    if gap(box(own.whole), box(other)) > CLEARANCE:
        return math.inf
    return _distance_to(car, own, own.known, box(other))


@inner
def _mind_body(
    car: Record,
    own: Record,
    other: Record,
    theirs: Record,
    distance: float,
    mutual: bool,
    braking: float,
) -> bool:
    """Stay behind a body that is `distance` along the way. Tell whether the other plainly leads."""
    ahead, _ = into_frame(other.x - car.x, other.y - car.y, car.cos, car.sin)
    if distance == math.inf or (ahead <= 0.0 and (mutual or distance == 0.0)):
        return False
    here = own.way[min(int(distance / STEP), own.known - 1)]
    share = here[COS] * other.cos + here[SIN] * other.sin
    leads = share > _ALONG and ahead > (car.length + other.length) / 2
    if leads or not theirs.overlooked:
        _stay_behind(own, distance, other, share * leads, braking)
    return bool(leads)


@kernel
def _settle_pair(a: Record, of_a: Record, b: Record, of_b: Record, braking: float) -> None:
    to_b, to_a = _body_on_way(a, of_a, b), _body_on_way(b, of_b, a)
    follows = _mind_body(a, of_a, b, of_b, to_b, to_a < math.inf, braking)
    follows |= _mind_body(b, of_b, a, of_a, to_a, to_b < math.inf, braking)
    if follows or max(to_a, to_b) < math.inf or of_a.overlooked or of_b.overlooked:
        return
    if gap(box(of_a.claimed), box(of_b.claimed)) > 0.0:
        return
    gap_a, share_a, bend_a = _if_it_yields(a, of_a, b, of_b, braking)
    gap_b, share_b, bend_b = _if_it_yields(b, of_b, a, of_a, braking)
    spare_a = _room(gap_a, b.speed * share_a, braking) - _room(0.0, a.speed, braking)
    spare_b = _room(gap_b, a.speed * share_b, braking) - _room(0.0, b.speed, braking)
    if min(to_a, to_b) < math.inf:
        a_yields = to_b < math.inf  # whoever is in the other's way already goes first
    elif bend_a > bend_b + _TURNING and spare_a > STANDSTILL_GAP / 2 and b.speed > 1.0:
        a_yields = True
    elif bend_b > bend_a + _TURNING and spare_b > STANDSTILL_GAP / 2 and a.speed > 1.0:
        a_yields = False
    else:
        a_yields = spare_a > spare_b
    if a_yields:
        _stay_behind(of_a, gap_a, b, share_a, braking)
    else:
        _stay_behind(of_b, gap_b, a, share_b, braking)


@kernel
def give_way(cars: Records, outlooks: Records, braking: float) -> None:
    """Find what each vehicle of one world must stay behind, given their ways and claims."""
    for index, car in enumerate(cars):
        own = outlooks[index]
        own.gap, own.speed, own.acceleration = math.inf, car.speed, 0.0
        if car.present:
            _enclose(car, own, own.known, own.whole)
            _enclose(car, own, own.claim, own.claimed)
    for one in range(len(cars)):
        for two in range(one):
            if cars[one].present and cars[two].present:
                _settle_pair(cars[one], outlooks[one], cars[two], outlooks[two], braking)
