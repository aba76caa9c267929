"""The commented site file that `bsn init` writes."""

import math

from bsn_rx.lab.sim.layout import DEFAULT_LINK, paper_site
from bsn_rx.model.errors import InputError
from bsn_rx.model.link import MAX_SUBCHANNELS, Link
from bsn_rx.model.site.dump import table_lines
from bsn_rx.model.site.model import MAX_CORES, MAX_TAGS, SITE_VERSION, Core, Tag

# Beyond this, a cell gets more subcarriers than the paper's eight.
_TAGS_PER_SUBCHANNEL = 4
_HEAD = """\
# A bsn-rx site. Edit it to match your network; docs/site-file.md lists every key.
#   bsn simulate THIS_FILE --frames 100     tries it on simulated air
#   bsn replay THIS_FILE RECORDING...       reads recordings, one per core
#   bsn run THIS_FILE                       reads radios, once each core has a [cores.radio]
version = {version}

# The air interface. Every tag must be programmed with the same values.
[link]
carrier_hz = {carrier_mhz}e6
symbol_s = {link.symbol_s}  # also the unit of the frame's timing
# Cycles per symbol on each subchannel. With the highest below three times the lowest, no harmonic
# lands on another subchannel. These need {rate_khz:g} kS/s or more.
subcarriers = {subcarriers}
training_length = {link.training_length}  # symbols, and the number of training rows; a power of two
payload_bytes = {link.payload_bytes}

# What the payload means. Add a table for each value, or remove this one to get only hex.
[[payload]]
name = "temperature"
type = "int32"
scale = 0.01
unit = "°C"

# Cores light the tags and read them. Recordings are given in this order.
"""
_TAGS_HEAD = "\n# No two tags of one core may share both a training row and a subchannel.\n"
# Shown on the first core and the first tag.
_CORE_NOTES = {
    "antennas": "that receive, up to 8; 0 makes a transmit-only core",
    "transmit_antennas": "0 makes a receive-only core",
    "power_dbm": "for the simulator; a radio's gain is set in [cores.radio]",
    "position_m": "x, y and height, for the simulator and maps only",
}
_TAG_NOTES = {
    "id": "1 to 65535, as programmed into the tag",
    "core": "the id of the core that reads it",
    "training": "its training row, from 0, as programmed into the tag",
    "subchannel": "where it starts: an index into `subcarriers`, from 0",
}


def site_template(cores: int, tags: int, antennas: int) -> str:
    """Hexagonal cells with `tags` shared evenly among them; the same for the same arguments."""
    if cores > MAX_CORES or tags > MAX_TAGS:
        raise InputError(f"a site holds at most {MAX_CORES} cores and {MAX_TAGS} tags")
    fullest = math.ceil(tags / cores)
    link = _link_for(fullest)
    site = paper_site(cores, fullest, antennas=antennas, link=link)
    # The layout lists tags core by core; the last cores give up one each to leave `tags` in all.
    surplus = {len(site.tags) - fullest * turn for turn in range(len(site.tags) - tags)}
    kept = [tag for place, tag in enumerate(site.tags, 1) if place not in surplus]
    kept = [tag.model_copy(update={"id": label}) for label, tag in enumerate(kept, 1)]
    head = _HEAD.format(
        version=SITE_VERSION,
        link=link,
        carrier_mhz=link.carrier_hz / 1e6,
        subcarriers=list(link.subcarriers),
        rate_khz=(2 * max(link.subcarriers) + 1) / link.symbol_s / 1e3,
    )
    text = head + _entries("cores", list(site.cores), _CORE_NOTES)
    return text + _TAGS_HEAD + _entries("tags", kept, _TAG_NOTES) if kept else text


def _link_for(tags_per_core: int) -> Link:
    wanted = math.ceil(tags_per_core / _TAGS_PER_SUBCHANNEL)
    count = min(max(wanted, DEFAULT_LINK.subchannels), MAX_SUBCHANNELS)
    return DEFAULT_LINK.model_copy(update={"subcarriers": tuple(range(count, 3 * count, 2))})


def _entries(table: str, entries: list[Core] | list[Tag], notes: dict[str, str]) -> str:
    blocks: list[str] = []
    for entry in entries:
        lines = [f"[[{table}]]"]
        for line in table_lines(entry.model_dump(mode="json", exclude_none=True)):
            note = None if blocks else notes.get(line.partition(" ")[0])
            lines.append(f"{line}  # {note}" if note else line)
        blocks.append("\n".join(lines) + "\n")
    return "\n".join(blocks)
