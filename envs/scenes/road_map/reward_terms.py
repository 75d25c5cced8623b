"""The terms of the reward, for `info`."""

from closecall.envs.jit.arrays import Floats, Ints, Records
from closecall.envs.jit.kernels import inner
from closecall.envs.physics.reward_terms import RewardTerms, arrived, begin_info
from closecall.envs.scenes.road_map.dynamics import RED_LIGHT_PENALTY, SPEEDING_PENALTY

_RED_LIGHTS, _SPEEDING, _PROGRESS = 1, 2, 3  # in the memory: the vehicle's counts a tick ago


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
            info.reward_progress = info.reward_goal = 0.0
            info.reward_speeding = info.reward_red_light = 0.0
            if begin_info(info, car, len(rewards) > 0, rules, has_goal, kept):
                info.reward_red_light = RED_LIGHT_PENALTY * (kept[_RED_LIGHTS] - car.red_lights)
                if car.speeding > kept[_SPEEDING]:
                    info.reward_speeding = -SPEEDING_PENALTY * rules.dt
                rest = rewards[world, seat] - info.reward_failure
                rest -= info.reward_red_light + info.reward_speeding
                if arrived(car):
                    info.reward_goal = max(rest - (car.progress - kept[_PROGRESS]) / car.trip, 0.0)
                info.reward_progress = rest - info.reward_goal
            kept[_RED_LIGHTS], kept[_SPEEDING] = car.red_lights, car.speeding
            kept[_PROGRESS] = car.progress


TERMS = RewardTerms(("progress", "speeding", "red_light", "goal"), _split)
