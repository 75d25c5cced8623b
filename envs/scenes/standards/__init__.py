"""The tests of UN Regulation 157 and of Euro NCAP, as scripted scenarios."""

from closecall.envs.scenes.standards.ncap import Ncap
from closecall.envs.scenes.standards.r157 import CutIn, CutOut, LeadBraking

__all__ = ["CutIn", "CutOut", "LeadBraking", "Ncap"]
