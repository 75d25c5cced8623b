"""List the packages, so that a new folder needs no entry. The rest is in pyproject.toml."""

from setuptools import find_packages, setup

PARTS = ("agents", "benchmarks", "envs", "evaluation", "recipes")

inside = find_packages(include=[pattern for part in PARTS for pattern in (part, f"{part}.*")])
setup(packages=["closecall", "closecall.cli", *(f"closecall.{name}" for name in inside)])
