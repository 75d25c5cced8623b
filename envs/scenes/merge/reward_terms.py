"""The terms of the reward, for `info`."""

import math

from closecall.envs.core.state import NOBODY, Status
from closecall.envs.jit.arrays import Floats, Ints, Records
from closecall.envs.jit.kernels import inner
from closecall.envs.physics.reward_terms import RewardTerms, begin_info
from closecall.envs.scenes.merge.dynamics import POV, VUT, safety_reward
from closecall.envs.scenes.merge.physical import AFTERWARDS

_VUT_EFFORT, _POV_EFFORT, _VUT_DROVE = 1, 2, 3  # in the memory, as of a tick ago


@inner
def _split(
    worlds: Ints,
    vehicles: Records,
    rewards: Floats,
    rules_array: Records,
    has_goal: bool,
    memory: Floats,
    infos: Records,
) -> None:
    rules = rules_array[0]
    for world in worlds:
        for seat in range(infos.shape[1]):
            car, info, kept = vehicles[world, seat], infos[world, seat], memory[world, seat]
            info.reward_acceleration = info.reward_speed = info.reward_safety = 0.0
            vut, pov = vehicles[world, VUT], vehicles[world, POV]
            if begin_info(info, car, len(rewards) > 0, rules, has_goal, kept):
                effort = vut.effort - kept[_VUT_EFFORT]
                if seat == POV:
                    own = pov.effort - kept[_POV_EFFORT]
                    effort = own * math.cos(pov.svo) + effort * math.sin(pov.svo)
                info.reward_acceleration = -rules.acceleration_weight * effort
                merged = kept[_VUT_DROVE] == 1.0 and vut.merged_for > AFTERWARDS - 1e-9
                if merged or car.struck != NOBODY:
                    info.reward_safety = safety_reward(vut, pov, rules)
                rest = rewards[world, seat] - info.reward_failure
                info.reward_speed = rest - info.reward_acceleration - info.reward_safety
            kept[_VUT_EFFORT], kept[_POV_EFFORT] = vut.effort, pov.effort
            kept[_VUT_DROVE] = vut.status == Status.DRIVING


TERMS = RewardTerms(("acceleration", "speed", "safety"), _split)
