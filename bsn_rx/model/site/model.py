"""The tables of a site file."""

from pydantic import Field, field_validator, model_validator

from bsn_rx.model.link import MAX_ANTENNAS, Link
from bsn_rx.model.site.control import Control
from bsn_rx.model.site.network import Network
from bsn_rx.model.site.payload import PayloadField
from bsn_rx.model.site.radio import Radio
from bsn_rx.model.site.receiver import ListedTag, ReceiverSite, ReceivingCore
from bsn_rx.model.site.simulation import Simulation
from bsn_rx.model.table import Table

SITE_VERSION = 1
MAX_CORES = 1024
MAX_TAGS = 65535  # one for each address
Position = tuple[float, float, float]


class Core(Table):
    id: int = Field(ge=0, lt=1 << 32)
    antennas: int = Field(ge=0, le=MAX_ANTENNAS)  # receive; 0 makes a transmit-only core
    transmit_antennas: int = Field(default=1, ge=0, le=MAX_ANTENNAS)  # 0 makes it receive-only
    power_dbm: float = Field(default=20.0, ge=-200, le=100)
    position_m: Position | None = None
    name: str | None = None
    radio: Radio | None = None


class Tag(Table):
    id: int = Field(ge=1, le=MAX_TAGS)
    last_id: int | None = Field(default=None, ge=1, le=MAX_TAGS)  # makes it a range of tags
    core: int | None = None
    training: int | None = Field(default=None, ge=0)
    subchannel: int | None = Field(default=None, ge=0)
    interval_s: float | None = Field(default=None, gt=0)  # in place of the link's
    position_m: Position | None = None
    name: str | None = None

    @property
    def count(self) -> int:
        """How many tags the table stands for. In a `Site`, each has its own."""
        return (self.last_id or self.id) + 1 - self.id

    @model_validator(mode="after")
    def _is_a_range(self) -> "Tag":
        if self.last_id is not None and self.last_id < self.id:
            raise ValueError(f"`last_id = {self.last_id}` must not be below `id`")
        if self.last_id is not None and self.name is not None:
            raise ValueError("a range of ids cannot share one `name`: give that tag its own table")
        return self


class Site(Table):
    version: int = Field(default=SITE_VERSION, ge=1, le=SITE_VERSION)
    link: Link
    cores: tuple[Core, ...] = Field(min_length=1, max_length=MAX_CORES)
    tags: tuple[Tag, ...] = Field(default=(), max_length=MAX_TAGS)
    payload: tuple[PayloadField, ...] = ()
    simulation: Simulation = Simulation()
    control: Control = Control()
    network: Network = Network()

    @field_validator("tags")
    @classmethod
    def _one_entry_a_tag(cls, tables: tuple[Tag, ...]) -> tuple[Tag, ...]:
        if sum(table.count for table in tables) > MAX_TAGS:
            raise ValueError(f"the ranges hold more than the {MAX_TAGS} ids, so some overlap")
        tags: list[Tag] = []
        for table in tables:
            if table.last_id is None:
                tags.append(table)
                continue
            first = Tag(**table.model_dump(exclude={"last_id"}, exclude_unset=True))
            ids = range(table.id, table.last_id + 1)
            tags += [first.model_copy(update={"id": label}) for label in ids]
        return tuple(tags)

    @property
    def receivers(self) -> tuple[Core, ...]:
        """The cores that have receive antennas. Arrays with a core axis follow this order."""
        return tuple(core for core in self.cores if core.antennas)

    def interval_s(self, tag: Tag) -> float | None:
        """The mean time between the tag's packets, if the site gives one."""
        return tag.interval_s or self.link.interval_s

    def for_receiver(self) -> ReceiverSite:
        cores = tuple(ReceivingCore(core.id, core.antennas) for core in self.receivers)
        tags = tuple(
            ListedTag(tag.id, tag.core, tag.training, tag.subchannel, self.interval_s(tag))
            for tag in self.tags
        )
        return ReceiverSite(self.link, cores, tags, self.control)
