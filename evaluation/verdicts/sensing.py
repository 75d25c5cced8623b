"""With imperfect sensors, was it sensing, latency or planning that made the ego fail?"""

from dataclasses import replace

from closecall.agents.sensors import Sensed, Sensors
from closecall.envs.core.cases import Cases
from closecall.evaluation.verdicts.counterfactual import Judge

CAUSES = ("sensing", "latency", "sensing_and_latency", "planning")


def failure_causes(judge: Judge, cases: Cases) -> list[str]:
    """Drive failed cases again from the start with better sensors, and name each one's cause."""
    sensed = judge.simulator.planner
    assert isinstance(sensed, Sensed)
    sensors, everyone = sensed.sensors, list(range(len(cases)))

    def mended_by(better: Sensors, rows: list[int]) -> set[int]:
        if better == sensors or not rows:
            return set()
        simulator = replace(judge.rerun, planner=better.around(judge.rerun.scene, sensed.planner))
        final = simulator.run(simulator.start(cases).take(rows))
        return {row for row, safe in zip(rows, judge.escaped(final), strict=True) if safe}

    sensing = mended_by(sensors.with_perfect_sensing(), everyone)
    latency = mended_by(sensors.with_no_latency(), everyone)
    both = sensing & latency
    if sensors.latency and not sensors.with_no_latency().perfect:
        both |= mended_by(Sensors(), sorted(set(everyone) - sensing - latency))
    ways = {"sensing_and_latency": both, "sensing": sensing, "latency": latency}
    return [next((name for name, rows in ways.items() if n in rows), "planning") for n in everyone]
