"""`--tune`: an Optuna study over the main settings of any recipe."""

import dataclasses
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import optuna

from closecall.envs.errors import InputError, check_integer
from closecall.evaluation.execution.journal import check_same
from closecall.evaluation.storage.files import check_vacant, read_json, write_file
from closecall.evaluation.verdicts.studies import new_study, quiet_optuna
from closecall.recipes.settings import as_stored

FORMAT_VERSION = 1


def run_study(
    train: Callable[..., object], settings: Any, trials: int, out: Path, resume: bool = False
) -> dict[str, Any]:
    """Train `trials` times, each in its own folder, and return the record that `study.json` holds.

    The first trial has the settings as given. The study varies those that are declared `tuned`,
    and raises `settings.merit`. A resumed study is told the finished trials again, in order.

    Args:
        train: Called as `train(settings, folder, resume=...)`, and writes `cards.json` there.
        settings: A recipe's settings.
        trials: How many trainings.
        out: A new directory.
        resume: Go on with the study in that directory.
    """
    check_integer("tune", trials, 1, 10_000)
    file, start = out / "study.json", json.loads(json.dumps(vars(settings), default=str))
    record: dict[str, Any] = {"format_version": FORMAT_VERSION, "settings": start, "trials": []}
    if resume and file.exists():
        stored = read_json(file, "the study", FORMAT_VERSION).get("settings")
        check_same(out, as_stored(stored, settings) if isinstance(stored, dict) else stored, start)
    else:
        check_vacant(out)
        write_file(file, json.dumps(record, indent=2))
    space = {
        item.name: _distribution(item, getattr(settings, item.name))
        for item in dataclasses.fields(settings)
        if "tune" in item.metadata and item.name not in getattr(settings, "idle", ())
    }
    with quiet_optuna():
        study = new_study(settings.seed, 5)
        study.enqueue_trial({name: getattr(settings, name) for name in space})
        for number in range(trials):
            trial, folder = study.ask(space), out / f"trial-{number}"
            entry: dict[str, Any] = {"folder": folder.name, "settings": trial.params}
            try:
                if not (folder / "cards.json").exists():
                    train(dataclasses.replace(settings, **trial.params), folder, resume=True)
            except InputError as error:
                if not number:
                    raise
                study.tell(trial, state=optuna.trial.TrialState.FAIL)
                record["trials"].append(entry | {"error": str(error)})
                continue
            entry["merit"] = settings.merit(read_json(folder / "cards.json", "the cards"))
            study.tell(trial, -entry["merit"])
            record["trials"].append(entry)
            record["best"] = record["trials"][study.best_trial.number]
            write_file(file, json.dumps(record, indent=2))
    return record


def _distribution(item: Any, given: Any) -> optuna.distributions.BaseDistribution:
    low, high = item.metadata["tune"]
    if isinstance(item.default, int):
        return optuna.distributions.IntDistribution(min(low, given), max(high, given), log=True)
    return optuna.distributions.FloatDistribution(min(low, given), max(high, given), log=given > 0)
