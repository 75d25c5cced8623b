"""What the scenes of the papers share: a version with the paper's rules, and a physical one."""

from dataclasses import dataclass

from closecall.envs.core.scene import Scene


@dataclass(frozen=True, kw_only=True)
class Versioned(Scene):
    """A scene that is `-v0` by default.

    Attributes:
        physical: Follow the rules of `-v1`: any contact is a crash, so is leaving the road, and
            every start can be survived. The id `-v1` also has other defaults for a few options.
    """

    physical: bool = False

    @property
    def version(self) -> int:
        return int(self.physical)

    @property
    def as_published(self) -> bool:
        return not self.physical

    def files(self) -> dict[str, bytes]:
        from closecall.envs.maps.storage import MAP_FILE, pack_map

        return {MAP_FILE: pack_map(self.road_map)} if self.physical else {}
