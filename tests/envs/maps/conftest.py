import numpy as np
import pytest

from closecall.envs.maps.road_map import Lane, RoadMap


def _curve(start, end, corner):
    t = np.linspace(0, 1, 15)[:, None]
    return (1 - t) ** 2 * start + 2 * t * (1 - t) * corner + t**2 * end


@pytest.fixture
def junction():
    """Makes a junction with the lanes `S in`, `S out`, `SW` (from south to west) and so on."""
    outwards = {"S": (0, -1), "E": (1, 0), "N": (0, 1), "W": (-1, 0)}

    def make(arms="SENW", drives_on="right", fields={}, **others):  # noqa: B006
        side, lines, links = 1.75 if drives_on == "right" else -1.75, {}, {}
        for arm in arms:
            out = np.array(outwards[arm], dtype=float)
            across = side * np.array([-out[1], out[0]])
            lines[f"{arm} in"] = np.array([60 * out + across, 10 * out + across])
            lines[f"{arm} out"] = np.array([10 * out - across, 60 * out - across])
        for a in arms:
            for b in arms.replace(a, ""):
                start, end = lines[f"{a} in"][-1], lines[f"{b} out"][0]
                corner = np.where(outwards[a], end, start)
                straight = np.dot(outwards[a], outwards[b]) < 0
                lines[a + b] = _curve(start, end, (start + end) / 2 if straight else corner)
                links.setdefault(f"{a} in", []).append(a + b)
                links[a + b] = [f"{b} out"]
        names = list(lines)
        lanes = [
            Lane.from_centre(
                lines[name],
                successors=[names.index(one) for one in links.get(name, ())],
                id=name,
                **fields.get(name, {}),
            )
            for name in names
        ]
        return RoadMap(lanes, drives_on=drives_on, **others)

    return make
