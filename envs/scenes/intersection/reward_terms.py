"""The terms of the reward, for `info`."""

from closecall.envs.jit.arrays import Floats, Ints, Records
from closecall.envs.jit.kernels import inner
from closecall.envs.physics.reward_terms import RewardTerms, arrived, begin_info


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
            info.reward_progress = info.reward_offset = info.reward_goal = 0.0
            if begin_info(info, car, len(rewards) > 0, rules, has_goal, kept):
                info.reward_goal = rules.goal_reward * arrived(car)
                info.reward_offset = -rules.offset_penalty * abs(car.offset) * rules.dt
                rest = rewards[world, seat] - info.reward_failure
                info.reward_progress = rest - info.reward_goal - info.reward_offset


TERMS = RewardTerms(("progress", "offset", "goal"), _split)
