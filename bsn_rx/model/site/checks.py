"""Rules that span several tables of a site file."""

from collections import Counter
from collections.abc import Iterator

from bsn_rx.model.site.model import Site, Tag
from bsn_rx.model.site.problems import Problem


def contradictions(site: Site) -> Iterator[Problem]:
    """Everything in a site whose tables are each valid that cannot hold together."""
    if not site.receivers:
        yield Problem(("cores",), "no core receives: give at least one of them `antennas`")
        return
    yield from _repeated_ids("cores", [core.id for core in site.cores])
    yield from _repeated_ids("tags", [tag.id for tag in site.tags])
    yield from _dangling_references(site)
    yield from _crowding(site)


def _repeated_ids(table: str, ids: list[int]) -> Iterator[Problem]:
    first: dict[int, int] = {}
    for index, label in enumerate(ids):
        if first.setdefault(label, index) != index:
            text = f"id {label} is repeated: give each of the {table} its own"
            yield Problem((table, index, "id"), text, (table, first[label], "id"))


def _dangling_references(site: Site) -> Iterator[Problem]:
    antennas = {core.id: core.antennas for core in site.cores}
    ids = [str(core.id) for core in site.receivers]
    choices = ", ".join(ids if len(ids) <= 10 else [*ids[:10], "..."])
    for index, tag in enumerate(site.tags):
        if tag.core is not None and not antennas.get(tag.core):
            fault = "has no receive antennas" if tag.core in antennas else "is not in [[cores]]"
            text = f"core {tag.core} {fault}: name the core that reads this tag ({choices})"
            yield Problem(("tags", index, "core"), text)
        for key, value, count, source in (
            ("training", tag.training, site.link.training_length, "training_length"),
            ("subchannel", tag.subchannel, site.link.subchannels, "subcarriers"),
        ):
            if value is not None and value >= count:
                text = f"`{key} = {value}` is out of range: `{source}` allows 0 to {count - 1}"
                yield Problem(("tags", index, key), text)


def _crowding(site: Site) -> Iterator[Problem]:
    """Tags of one cell are told apart by training row and subchannel, so no two may share both.

    That holds only for tags that answer every frame. The others seldom speak at once.
    """
    if site.link.timing == "free":
        return
    always_on = [(index, tag) for index, tag in enumerate(site.tags) if not site.interval_s(tag)]
    receivers, subchannels = site.receivers, site.link.subchannels
    places = subchannels * site.link.training_length
    more_room = (
        "raise `training_length`, add subcarriers or cores, or give sleeping tags `interval_s`"
    )
    holders: dict[tuple[int, int, int], tuple[int, Tag]] = {}
    in_row: Counter[tuple[int, int]] = Counter()
    in_cell: Counter[int] = Counter()
    for index, tag in always_on:
        core = receivers[0].id if tag.core is None and len(receivers) == 1 else tag.core
        if core is None:
            continue
        in_cell[core] += 1
        if in_cell[core] == places + 1:
            text = f"core {core} has more tags than its {places} places (training rows times "
            yield Problem(("tags", index), f"{text}subchannels): {more_room}")
        if tag.training is None:
            continue
        in_row[core, tag.training] += 1
        if in_row[core, tag.training] == subchannels + 1:
            text = (
                f"core {core} has more tags on training row {tag.training} than the "
                f"{subchannels} subchannels: move some to another row"
            )
            yield Problem(("tags", index, "training"), text)
        if tag.subchannel is None:
            continue
        first, holder = holders.setdefault((core, tag.training, tag.subchannel), (index, tag))
        if first != index:
            text = (
                f"tags {holder.id} and {tag.id} of core {core} are both on training row "
                f"{tag.training} and subchannel {tag.subchannel}: change one of them"
            )
            yield Problem(("tags", index, "subchannel"), text, ("tags", first, "subchannel"))
    if len(receivers) > 1 and len(always_on) > places * len(receivers):
        text = f"{len(always_on)} tags do not fit {len(receivers)} cells of {places} places"
        yield Problem(("tags",), f"{text}: {more_room}")
