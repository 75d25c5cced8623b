"""A road user's record, the sizes and limits of each kind, and the names of the mistakes."""

import numpy as np

from closecall.envs.core.state import BODY
from closecall.envs.physics.bicycle import LIMITS
from closecall.envs.physics.termination import ENDS

NONE = -1  # in place of an index

VEHICLE = np.dtype(
    [
        *BODY,
        ("z", "f8"),  # the height of the road under it
        ("s", "f8"),  # of its centre, along its lane
        ("offset", "f8"),  # to the left of the lane's centre line
        ("goal_s", "f8"),  # where it arrives on its goal's lanes; infinite if it only drives on
        ("drift", "f4"),  # m/s by which the offset grows
        ("clearance", "f4"),  # m that it can roll on before it touches somebody close by
        ("waited", "f4"),  # s for which it has stood
        ("clock", "f4"),  # what the signals' clock showed at step 0
        ("trip", "f4"),  # m of progress that earn a reward of 1
        ("progress", "f4"),  # m along its route since the start
        ("speeding", "f4"),  # s above the speed limit
        ("lane", "i4"),
        ("previous", "i4"),  # the lane that it came from, or NONE
        ("point", "i4"),  # the point of the lane's centre line that it is at
        ("halted_at", "i4"),  # the last stop sign that it halted at, as a zone
        ("pose", "i4"),  # while it replays a track, its row in the table of poses; else NONE
        ("last_pose", "i4"),
        (
            "enters",
            "i4",
        ),  # the step at which its track begins; for the ego, its own track's first row
        ("goal", "i2"),  # its row in the table of ways
        ("order", "i2"),  # who has this place when all are sorted across the map
        ("red_lights", "u1"),  # how many it has run
        ("reacts", "?"),  # it leaves its track, if it has one, for somebody in its way
        ("kind", "i1"),
        ("prone_to", "u1"),  # bit n is set if `erring` traffic may make mistake n in this seat
    ]
)

RULES = np.dtype([*LIMITS, ("grip", "f8"), ("wreck_seconds", "f8"), *ENDS])

# By `KINDS`. The limits of a car, which the ego is, are options of the scene.
LENGTHS = np.array([(4.1, 4.9), (7.0, 9.0), (2.0, 2.3), (1.7, 1.9), (0.5, 0.5), (4.1, 4.9)])
WIDTHS = np.array([(1.7, 1.9), (2.3, 2.5), (0.8, 0.9), (0.6, 0.7), (0.5, 0.6), (1.7, 1.9)])
OTHER_LIMITS = {
    "wheelbase": (4.2, 1.4, 1.1, 0.3, 2.7),
    "max_speed": (25.0, 50.0, 7.0, 2.5, 0.0),
    "min_acceleration": (-6.5, -8.0, -4.0, -4.0, -8.0),
    "max_acceleration": (1.5, 4.0, 1.2, 1.5, 1.0),
    "max_steering": (0.7, 0.6, 0.8, 1.2, 0.6),
}

MISTAKES = ("late_reaction", "misjudged_gap", "red_light", "cut_in", "hard_braking", "stepping_out")
LATE_REACTION, MISJUDGED_GAP, RED_LIGHT, CUT_IN, HARD_BRAKING, STEPPING_OUT = range(len(MISTAKES))
