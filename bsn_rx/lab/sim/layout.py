"""Hexagonal cells, and a place for whatever a site file leaves unplaced."""

import itertools
import math
from collections import defaultdict

import numpy as np

from bsn_rx.model.errors import InputError
from bsn_rx.model.link import Link
from bsn_rx.model.site.model import Core, Position, Site, Tag
from bsn_rx.model.site.simulation import Simulation

CELL_RADIUS_M = 6.0
CORE_HEIGHT_M = 2.0
PAPER_LINK = Link(
    carrier_hz=867.5e6,
    symbol_s=1e-4,
    subcarriers=tuple(range(2, 17, 2)),
    training_length=8,
    payload_bytes=4,
)
# The paper's link, moved up so that no square wave's harmonic lands on another subchannel.
DEFAULT_LINK = PAPER_LINK.model_copy(update={"subcarriers": tuple(range(8, 23, 2))})
_CORNERS = np.exp(1j * np.pi / 3 * np.arange(6))


def paper_site(
    cores: int = 7,
    tags_per_core: int = 20,
    seed: int = 0,
    *,
    antennas: int = 4,
    transmit_antennas: int = 1,
    power_dbm: float = 20.0,
    link: Link = DEFAULT_LINK,
    simulation: Simulation | None = None,
) -> Site:
    """The paper's layout with a random feasible allocation. Ids count from 1.

    Sleeping tags share the places evenly once all are taken.
    """
    capacity = link.training_length * link.subchannels
    if tags_per_core > capacity and link.timing == "frames" and not link.interval_s:
        raise InputError(
            f"a cell holds at most {capacity} tags ({link.training_length} training rows on "
            f"{link.subchannels} subchannels), not {tags_per_core}: add cores or subcarriers, "
            "or give the link an `interval_s`"
        )
    rng = np.random.default_rng(seed)
    centres = cell_centres(cores)
    tags: list[Tag] = []
    for core, centre in enumerate(centres, 1):
        orders = [rng.permutation(link.subchannels) for _ in range(link.training_length)]
        for index in range(tags_per_core):
            turn, row = divmod(index, link.training_length)
            tag = Tag(
                id=len(tags) + 1,
                core=core,
                training=row,
                subchannel=int(orders[row][turn % link.subchannels]),
                position_m=_point_in_cell(centre, rng),
            )
            tags.append(tag)
    return Site(
        link=link,
        cores=tuple(
            Core(
                id=core,
                antennas=antennas,
                transmit_antennas=transmit_antennas,
                power_dbm=power_dbm,
                position_m=centre,
            )
            for core, centre in enumerate(centres, 1)
        ),
        tags=tuple(tags),
        simulation=simulation or Simulation(),
    )


def cell_centres(count: int) -> list[Position]:
    """Core positions √3 cell radii apart, ring after ring around the origin."""
    rings = (
        ring * _CORNERS[side] + step * _CORNERS[(side + 2) % 6]
        for ring in itertools.count(1)
        for side in range(6)
        for step in range(ring)
    )
    points = np.array([0, *itertools.islice(rings, count - 1)]) * math.sqrt(3) * CELL_RADIUS_M
    # Adding zero turns -0.0 into 0.0, which reads better in a site file.
    return [
        (round(p.real, 3) + 0.0, round(p.imag, 3) + 0.0, CORE_HEIGHT_M) for p in points.tolist()
    ]


def lit_by_generators(site: Site) -> bool:
    """Whether no core transmits, so that a signal generator is taken to stand beside each."""
    return site.link.timing == "free" and not any(core.transmit_antennas for core in site.cores)


def complete(site: Site, rng: np.random.Generator) -> Site:
    """The site as it really is: `[[simulation.tags]]` applied, and nothing left out."""
    cores = _placed_cores(site.cores)
    if lit_by_generators(site):
        cores = tuple(core.model_copy(update={"transmit_antennas": 1}) for core in cores)
    tags = {tag.id: tag for tag in site.tags}
    for real in site.simulation.tags:
        facts = real.model_dump(exclude={"gain_db", "clock_error_ppm"}, exclude_none=True)
        tags[real.id] = tags.get(real.id, Tag(id=real.id)).model_copy(update=facts)
    centres = {core.id: np.array(core.position_m) for core in cores if core.antennas}
    turns = itertools.cycle(centres)
    cells: defaultdict[int, list[Tag]] = defaultdict(list)
    for tag in tags.values():
        home, position = tag.core, tag.position_m
        if home is None and position is not None:
            home = min((math.dist(centre, position), core) for core, centre in centres.items())[1]
        if home is None:
            home = next(turns)
        if home not in centres:
            raise InputError(f"tag {tag.id} names core {home}: give a core that has antennas")
        position = position or _point_in_cell(tuple(centres[home]), rng)
        cells[home].append(tag.model_copy(update={"core": home, "position_m": position}))
    for cell in cells.values():
        tags.update((tag.id, tag) for tag in _with_factory_settings(cell, site.link, rng))
    return site.model_copy(update={"cores": cores, "tags": tuple(tags.values())})


def _placed_cores(cores: tuple[Core, ...]) -> tuple[Core, ...]:
    taken = [core.position_m for core in cores if core.position_m]
    free = (
        centre
        for centre in cell_centres(4 * len(cores))
        if all(math.dist(centre, other) > CELL_RADIUS_M for other in taken)
    )
    return tuple(
        core if core.position_m else core.model_copy(update={"position_m": next(free)})
        for core in cores
    )


def _with_factory_settings(cell: list[Tag], link: Link, rng: np.random.Generator) -> list[Tag]:
    """Gives each tag without them a free training row and subchannel, the least used first."""
    used = np.zeros((link.training_length, link.subchannels))
    settled = []

    def precedence(tag: Tag) -> tuple[bool, int]:
        """Sleeping tags can share a place, so they choose last."""
        return bool(tag.interval_s), (tag.training is None) + (tag.subchannel is None)

    for tag in sorted(cell, key=precedence):
        if (tag.training or 0) >= len(used) or (tag.subchannel or 0) >= link.subchannels:
            raise InputError(
                f"tag {tag.id} needs `training` below {len(used)} and `subchannel` below "
                f"{link.subchannels}"
            )
        cost = used * 2 * len(cell) + used.sum(0) + used.sum(1)[:, None] + rng.random(used.shape)
        if tag.training is not None:
            cost[np.arange(len(used)) != tag.training] = np.inf
        if tag.subchannel is not None:
            cost[:, np.arange(link.subchannels) != tag.subchannel] = np.inf
        row, subchannel = divmod(int(cost.argmin()), link.subchannels)
        used[row, subchannel] += 1
        settled.append(tag.model_copy(update={"training": row, "subchannel": subchannel}))
    return settled


def _point_in_cell(centre: Position, rng: np.random.Generator) -> Position:
    """Uniform in the hexagon, which is three rhombi, and up to 1 m above the ground."""
    sides = CELL_RADIUS_M * 1j * _CORNERS[(2 * rng.integers(3) + np.array([0, 2])) % 6]
    offset = complex(rng.random(2) @ sides)
    x, y = float(centre[0] + offset.real), float(centre[1] + offset.imag)
    return round(x, 2), round(y, 2), round(rng.random(), 2)
