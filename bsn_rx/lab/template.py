"""The commented site file that `bsn init` writes."""

import math

from bsn_rx.lab.links import LinkWishes, choose_link
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model.errors import InputError
from bsn_rx.model.link import CRYSTAL_PPM, Link
from bsn_rx.model.site.dump import table_lines
from bsn_rx.model.site.model import MAX_CORES, MAX_TAGS, SITE_VERSION, Core, Tag

_HEAD = """\
# A bsn-rx site. Edit it to match your network; docs/site-file.md lists every key.
#   bsn simulate THIS_FILE --frames 100     tries it on simulated air
#   bsn replay THIS_FILE RECORDING...       reads recordings, one per core
#   bsn run THIS_FILE                       reads radios, once each core has a [cores.radio]
version = {version}

"""
_LINK = """\
# The air interface. Every tag must be programmed with the same values.
[link]
carrier_hz = {carrier_mhz}e6
symbol_s = {link.symbol_s}  # also the unit of the frame's timing
# Cycles per symbol on each subchannel. With the highest below three times the lowest, no odd
# harmonic lands on another subchannel. These need {rate_khz} kS/s or more.
subcarriers = {subcarriers}
training_length = {link.training_length}  # symbols, and the number of training rows; a power of two
payload_bytes = {link.payload_bytes}
"""
_GEN2_LINK = """\
# The replies of EPC Gen2 tags. A Gen2 reader must light and question them: this site only listens.
# Hold that reader on one channel, at a link frequency of {link_khz:g} kHz, with this Miller code.
[link]
carrier_hz = {carrier_mhz}e6  # the reader's channel
packet = "{link.packet}"
symbol_s = {link.symbol_s}  # half a bit
subcarriers = {subcarriers}  # cycles in half a bit; needs {rate_khz} kS/s or more
"""
_PAYLOAD = """
# What the payload means. Add a table for each value, or remove this one to get only hex.
[[payload]]
name = "temperature"
type = "int32"
scale = 0.01
unit = "°C"
"""
_CORES_HEAD = "\n# Cores light the tags and read them. Recordings are given in this order.\n"
_TAGS_HEAD = "\n# No two tags of one core may share both a training row and a subchannel.\n"
_SLEEPERS_HEAD = "\n# These tags seldom send at once, so they may share rows and subchannels.\n"
_GEN2_TAG = """
# A reply has no address, so every tag's replies are reported under this id.
[[tags]]
id = 1
subchannel = 0
"""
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


def site_template(
    cores: int, tags: int | None, antennas: int, wishes: LinkWishes | None = None
) -> str:
    """Hexagonal cells with `tags` shared evenly among them; the same for the same arguments."""
    wishes = wishes or LinkWishes()
    gen2 = wishes.packet != "bsn"
    if gen2 and tags not in (None, 1):
        raise InputError("Gen2 replies have no address, so the site has one tag: leave out --tags")
    if tags is None:
        tags = 1 if gen2 else 20 * cores
    if cores > MAX_CORES or tags > MAX_TAGS:
        raise InputError(f"a site holds at most {MAX_CORES} cores and {MAX_TAGS} tags")
    link = choose_link(math.ceil(tags / cores), wishes)
    laid_cores, laid_tags = _laid_out(link, cores, tags, antennas)
    text = _HEAD.format(version=SITE_VERSION) + _link_table(link) + ("" if gen2 else _PAYLOAD)
    text += _CORES_HEAD + _entries("cores", laid_cores, _CORE_NOTES)
    if gen2:
        return text + _GEN2_TAG
    if not laid_tags:
        return text
    head = _SLEEPERS_HEAD if link.interval_s else _TAGS_HEAD
    return text + head + _entries("tags", laid_tags, _TAG_NOTES)


def _link_table(link: Link) -> str:
    loose = link.clock_ppm > CRYSTAL_PPM
    top = max(link.subcarriers) * (1 + link.clock_tolerance if loose else 1)
    text = (_LINK if link.packet == "bsn" else _GEN2_LINK).format(
        link=link,
        carrier_mhz=link.carrier_hz / 1e6,
        subcarriers=list(link.subcarriers),
        link_khz=link.subcarriers[0] / link.symbol_s / 1e3,
        rate_khz=math.ceil(round((2 * top + 1) / link.symbol_s / 1e3, 6)),
    )
    if link.clock_ppm != CRYSTAL_PPM:
        text += f"clock_ppm = {link.clock_ppm:g}  # every tag's clock is within ± this\n"
    if link.timing == "free":
        text += 'timing = "free"  # tags send when they like, and hear no commands from us\n'
    if link.interval_s:
        text += f"interval_s = {link.interval_s}  # the mean time between one tag's packets\n"
    return text


def _laid_out(link: Link, cores: int, tags: int, antennas: int) -> tuple[list[Core], list[Tag]]:
    fullest = math.ceil(tags / cores)
    sending = 1 if link.packet == "bsn" else 0
    site = paper_site(cores, fullest, antennas=antennas, transmit_antennas=sending, link=link)
    laid: list[Tag] = []
    for index in range(cores):
        cell = list(site.tags[index * fullest : (index + 1) * fullest])
        if link.interval_s:
            cell = [_in_turn(tag, turn, link) for turn, tag in enumerate(cell)]
        laid += cell[: (tags + cores - 1 - index) // cores]
    numbered = [tag.model_copy(update={"id": label}) for label, tag in enumerate(laid, 1)]
    return list(site.cores), numbered


def _in_turn(tag: Tag, turn: int, link: Link) -> Tag:
    """Spreads tags evenly over the subchannels, as no command may come to do it later."""
    rounds, subchannel = divmod(turn, link.subchannels)
    training = (rounds + subchannel) % link.training_length
    return tag.model_copy(update={"subchannel": subchannel, "training": training})


def _entries(table: str, entries: list[Core] | list[Tag], notes: dict[str, str]) -> str:
    blocks: list[str] = []
    for entry in entries:
        lines = [f"[[{table}]]"]
        for line in table_lines(entry.model_dump(mode="json", exclude_none=True)):
            note = None if blocks else notes.get(line.partition(" ")[0])
            lines.append(f"{line}  # {note}" if note else line)
        blocks.append("\n".join(lines) + "\n")
    return "\n".join(blocks)
