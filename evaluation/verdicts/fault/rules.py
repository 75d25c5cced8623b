"""Whose fault a collision was. The first rule that applies names who caused the danger.

The fault is shared if the other then broke a duty of its own. docs/fault.md gives the rules.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from closecall.envs.jit.arrays import Mask
from closecall.evaluation.verdicts.fault.encounter import Encounter, Party
from closecall.evaluation.verdicts.fault.impact import STOPPED, classify
from closecall.evaluation.verdicts.fault.priority import crossing_under, passed_red, who_yields

AtFault = Literal["ego", "shared", "other"]

_SETTLED = 4.0  # s after a cut-in by which the follower should have made room
_SWERVE = 0.3  # m toward the other that count as a move
_SPEEDING = 1.1  # times the limit


class Blame(NamedTuple):
    """Who caused the danger, or None for both, and how. `final` spares the other any duty."""

    party: Party | None
    deed: str
    final: bool = False
    lapse: str | None = None  # one of the other's that the rule itself found


def judge_collision(encounter: Encounter) -> tuple[AtFault, str]:
    """Return whose fault it was, and why, in a sentence."""
    party, deed, final, lapse = next(filter(None, (rule(encounter) for rule in _RULES)))
    if party is None:
        return "shared", f"Both {deed}."
    sentence = f"{party.name.capitalize()} {deed}"
    if not final and (lapse := lapse or _lapse(encounter, party.other)):
        return "shared", f"{sentence}, and {party.other.name} {lapse}."
    return "ego" if party.is_ego else "other", f"{sentence}."


def _response(encounter: Encounter, party: Party) -> str:
    """Say how a party braked in the last seconds."""
    hardest = -party.acceleration[encounter.before(3.0) :].min()
    if hardest < 0.2 * encounter.rss.least_braking:
        return "did not brake"
    return "braked too gently" if hardest < encounter.rss.least_braking else "braked too late"


def _lapse(encounter: Encounter, party: Party) -> str | None:
    """Say what a party owed once the other was in its path, and did not do."""
    since, rss, other = party.blocked_since, encounter.rss, party.other
    if since is None or party.stands:
        return None
    limit = encounter.scene.speed_limits(party.track[since : since + 1].copy())[0]
    if party.speed[since] > _SPEEDING * limit:
        return f"was speeding, at {party.speed[since]:.1f} m/s where the limit is {limit:.1f}"
    if encounter.course == "oncoming":
        safe = party.gap_ahead > rss.oncoming(party.speed, np.abs(other.speed))
        since = max(since, *np.flatnonzero(safe)[-1:] + 1, 0)
    if (due := since + encounter.ticks(rss.response)) >= encounter.last:
        return None
    away = max(other.speed[due] * np.cos(encounter.angle(due)), 0.0)
    closing = max(party.speed[due] - away, 0.0)
    room = min(party.gap_ahead[due], party.travelled[-1] - party.travelled[due])
    slowed = (party.speed[due] - party.speed[-1]) / ((encounter.last - due) * encounter.scene.dt)
    if closing**2 >= 2 * rss.least_braking * room or slowed >= rss.least_braking:
        return None
    seconds = (encounter.last - since) * encounter.scene.dt
    return f"had {seconds:.1f} s to respond, but {_response(encounter, party)}"


def _reversing(encounter: Encounter) -> Blame | None:
    for party in encounter.parties:
        if party.speed[-1] < -STOPPED and encounter.side_hit(party) != "front":
            return Blame(party, f"reversed into {party.other.name}")
    return None


def _halted_at_once(encounter: Encounter) -> Blame | None:
    """One who did nothing but brake and stand kept every duty, wherever it came to rest."""
    for party in encounter.parties:
        braking = party.acceleration[1:] <= -encounter.rss.least_braking
        idle = (braking | (np.abs(party.speed[1:]) <= STOPPED)).all()
        if party.stands and idle and not party.other.stands:
            return _ran_into(encounter, party.other)
    return None


def _ran_into(encounter: Encounter, party: Party) -> Blame:
    moving = np.flatnonzero(np.abs(party.other.speed) > STOPPED)
    stood = (encounter.last - moving[-1] - 1) * encounter.scene.dt if len(moving) else np.inf
    how = "just stopped" if stood < 0.5 else f"stood for {stood:.1f} s"
    how = "been standing all along" if stood == np.inf else how
    hit = f"{'the back of ' * (party is encounter.follower)}{party.other.name}"
    speed = np.abs(party.speed[-2:]).max()
    return Blame(party, f"ran at {speed:.1f} m/s into {hit}, which had {how}", final=True)


def _following(encounter: Encounter) -> Blame | None:
    """The one behind must keep its distance, unless the other took that distance away."""
    party, rss = encounter.follower, encounter.rss
    if party is None or (since := party.blocked_since) is None:
        return None
    leader = party.other
    safe = party.gap_ahead > rss.following(party.speed, leader.speed)
    if since > encounter.before(_SETTLED) and not safe[since:].any():
        return None  # it became unsafe across the road, and not along it
    dead = np.flatnonzero(leader.acceleration < -1.5 * max(rss.hardest_braking, 8.0))
    if len(dead) and safe[dead[0] - 1]:
        return Blame(leader, "stopped dead in a crash of its own")
    if abs(leader.speed[tick := max(encounter.before(2.0), since)]) <= STOPPED:
        return _ran_into(encounter, party)
    headway = max(party.gap_ahead[tick], 0.0) / max(party.speed[tick], 0.1)
    if party.speed[tick] - leader.speed[tick] > 0.25 * party.speed[tick]:
        deed = f"closed on {leader.name} at {party.speed[tick] - leader.speed[tick]:.1f} m/s"
    else:
        deed = f"followed {headway:.1f} s behind"
    return Blame(party, f"{deed}, and {_response(encounter, party)}", final=True)


def _red_light(encounter: Encounter) -> Blame | None:
    ran = [party for party in encounter.parties if passed_red(encounter, party)]
    return Blame(ran[0] if len(ran) == 1 else None, "passed a red light") if ran else None


def _pedestrian(encounter: Encounter) -> Blame | None:
    for party in encounter.parties:
        if party.kind == "pedestrian":
            if party.other.stands:
                return Blame(party, f"walked into {party.other.name}, which stood", final=True)
            if crossing_under(encounter, party) is not None:
                return Blame(party.other, "did not give way on a pedestrian crossing", final=True)
            return Blame(party, "stepped into the road")
    return None


def _moves(encounter: Encounter) -> list[float]:
    """Return how far each moved across its lane toward the other, since that was last safe."""
    ego, other = encounter.parties
    safe = ego.side_gap > encounter.rss.beside(ego.closing_sideways, other.closing_sideways)
    since = max(int(np.flatnonzero(safe)[-1]) if safe.any() else 0, encounter.before(6.0))
    return [float(p.closing_sideways[since:].sum() * encounter.scene.dt) for p in (ego, other)]


def _right_of_way(encounter: Encounter) -> Blame | None:
    if (found := who_yields(encounter)) is None:
        return None
    party, conflict = found
    if encounter.course == "same" and _moves(encounter)[party.is_ego] > 1.5:
        return None  # the one with priority left its lane
    verb = "merged" if conflict.kind == "merge" else "crossed"
    lapse = "sped up when it could have waited" if _forced_its_way(encounter, party.other) else None
    return Blame(party, f"{verb} without giving way to {party.other.name}", lapse=lapse)


def _forced_its_way(encounter: Encounter, party: Party) -> bool:
    """Tell whether one with priority sped up when only it could still stop."""

    def can_stop(one: Party) -> Mask:
        needed = one.speed * encounter.rss.response + one.speed**2 / (
            2 * encounter.rss.least_braking
        )
        return np.asarray(needed < one.travelled[-1] - one.travelled)

    free = np.flatnonzero(can_stop(party.other))
    since = int(free[-1]) if len(free) else 0
    gained = party.speed[since:].max() - party.speed[since]
    return bool(can_stop(party)[since] and gained > 0.3 * party.speed[since:].max())


def _wrong_side(encounter: Encounter) -> Blame | None:
    if encounter.course != "oncoming":
        return None
    out = [party for party in encounter.parties if party.off_centre[-1] > 0.8]
    if not out:
        return None
    return Blame(out[0] if len(out) == 1 else None, "drove on the wrong side of the road")


def _lane_entry(encounter: Encounter) -> Blame | None:
    moves = _moves(encounter)
    if encounter.course != "same" or max(moves) < _SWERVE:
        return None
    if min(moves) > max(_SWERVE, max(moves) / 2):
        return Blame(None, "moved sideways into each other")
    party = encounter.parties[int(np.argmax(moves))]
    if party.other is encounter.follower and (since := party.other.blocked_since) is not None:
        return Blame(
            party, f"cut in {party.other.gap_ahead[since]:.1f} m ahead of {party.other.name}"
        )
    return Blame(party, f"moved {max(moves):.1f} m sideways into the path of {party.other.name}")


def _contact(encounter: Encounter) -> Blame:
    """Where the road gives nobody the right of way, the contact decides, as in nuPlan."""
    ego, other = encounter.parties
    match classify(ego.track[-1], other.track[-1]):
        case "stopped_ego":
            return _ran_into(encounter, other)
        case "stopped_track":
            return _ran_into(encounter, ego)
        case "active_rear":
            return Blame(other, "ran into the ego from behind")
    astray = [party for party in encounter.parties if party.off_centre[-1] > 1.5]
    if len(astray) == 1:
        (party,) = astray
        how = "left its lane" if party.off_centre.min() <= 1.5 else "came from outside the lanes"
        return Blame(party, f"{how} and crossed the path of {party.other.name}")
    hitting = [party for party in encounter.parties if encounter.side_hit(party) == "front"]
    if len(hitting) == 1:
        return Blame(
            hitting[0],
            f"drove into {hitting[0].other.name}, and {_response(encounter, hitting[0])}",
        )
    return Blame(None, "drove on where neither had the right of way")


_RULES: tuple[Callable[[Encounter], Blame | None], ...] = (
    _reversing,
    _halted_at_once,
    _following,
    _red_light,
    _pedestrian,
    _right_of_way,
    _wrong_side,
    _lane_entry,
    _contact,
)
