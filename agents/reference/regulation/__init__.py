"""The reference drivers of UN Regulation 157, after the JRC's program (Mattas et al., 2022)."""

from closecall.agents.reference.regulation.careful_human import CarefulHuman
from closecall.agents.reference.regulation.fsm import FuzzySafety
from closecall.agents.reference.regulation.responding import HoldSpeed, Responder
from closecall.agents.reference.regulation.rss import Rss

REFERENCE_DRIVERS: dict[str, type[Responder]] = {
    kind.name: kind for kind in (CarefulHuman, FuzzySafety, Rss)
}

__all__ = ["REFERENCE_DRIVERS", "HoldSpeed"]
