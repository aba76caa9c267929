"""Damages a good recording in one known way. The diagnosis must not name any other cause."""

import os
import re
from functools import cache

import numpy as np
import pytest
import scipy.signal

from bsn_rx.io.recordings.site import open_for_site
from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import DEFAULT_LINK, paper_site
from bsn_rx.model.errors import InputError
from bsn_rx.pipeline.diagnosis.diagnose import diagnose
from tests.io.recordings.forms import stored

SEEDS = range(int(os.environ.get("BSN_SEEDS", 2)))
CAUSES = {
    "format": r"Pass --format",
    "planar": r"one after another",
    "parts": r"--parts",
    "antennas": r"look like \d+ (interleaved|channel)",
    "out of step": r"out of step",
    "DC correction": r"DC correction has",
    "clock": r"clock_ppm",
    "weak": r"only -?\d+ dB over the noise|none strongly enough|signal is weak|clearly heard",
    "rate": r"`symbol_s`.*--rate",
    "no carrier": r"no (steady )?carrier",
    "plain carrier": r"carrier is plain",
    "gated": r"squelch",
    "clipping": r"samples clip",
    "Gen2": r"Gen2",
    "shallow gaps": r"dB deep",
    "subcarriers": r"site's `subcarriers`",
    "length": r"Packets last",
    "timing": r"Tags start|not as a packet",
    "interferer": r"Another transmitter",
}
TYPES = {"cs16": "ci16_le", "cf32": "cf32_le", "cs8": "ci8", "cu8": "cu8", "cf64": "cf64_le"}
TYPES |= {"ci16_be": "ci16_be"}


@cache
def good(seed, **link):
    """A site, and a few frames of its samples at rest, with the radio's DC left out."""
    rng = np.random.default_rng(seed)
    site = paper_site(1, int(rng.integers(1, 9)), antennas=(2, 1, 4, 3)[seed % 4])
    loose = site.link.model_copy(update=link)
    air = Air(site.model_copy(update={"link": loose}), seed)
    samples = np.concatenate([air.step().samples[0] for _ in range(rng.integers(4, 7))])
    assert air.sample_rate_hz == 1e6 and site.link.symbol_s == DEFAULT_LINK.symbol_s
    return site, samples[rng.integers(300) :] * (0.6 / np.abs(samples).max())


def noise(rng, shape):
    return rng.standard_normal((*shape, 2)) @ [0.5**0.5, 0.5**0.5 * 1j]


def on_air(samples, rng):
    offset = rng.choice([0, 300, -4000, 31_000]) * 1e-6
    return samples * np.exp(2j * np.pi * offset * np.arange(len(samples)))[:, None]


class Case:
    def __init__(self, seed, folder):
        self.seed, self.rng, self.folder = seed, np.random.default_rng([seed, 1]), folder
        self.site, self.at_rest = good(seed)
        self.samples = on_air(self.at_rest, self.rng)

    def save(self, *files, written="cf32", **flags):
        paths = [self.folder / f"{index}.dat" for index in range(len(files))]
        for path, samples in zip(paths, files, strict=True):
            counts = 32768 * np.stack([samples.real, samples.imag], -1)
            stored(counts, TYPES[written]).tofile(path)
        return paths, {"rate_hz": 1e6, "format": written} | flags

    def needs_antennas(self):
        if self.samples.shape[1] == 1:
            self.site, self.samples = good(self.seed + 1)


def wrong_format(case):
    written, told = case.rng.permutation(list(TYPES))[:2]
    return case.save(case.samples, written=written, format=told), f"Pass --format {written}\\."


def planar(case):
    case.needs_antennas()
    return case.save(case.samples.T, written=case.rng.choice(["cs16", "cf32"])), "Pass --planar\\."


def parts(case):
    case.needs_antennas()
    return case.save(*np.array_split(case.samples, case.samples.shape[1])), "--parts"


def antennas(case):
    case.needs_antennas()
    held, case.site = case.samples.shape[1], paper_site(1, 3, antennas=1)
    return case.save(case.samples), f"look like {held}"


def out_of_step(case):
    case.needs_antennas()
    late = int(case.rng.choice([150, 2040, 9000, 14_000]))
    first, *others = case.samples.T
    skips = ",".join(["0"] + [str(late)] * len(others))
    return case.save(first[late:], *(each[:-late] for each in others)), f"--skip {skips} "


def dc_correction(case):
    pole = 1 - 1 / case.rng.choice([30, 100, 400])
    removed = scipy.signal.lfilter([1, -1], [1, -pole], case.at_rest, axis=0)
    return case.save(removed[2000:] / 2), "DC correction"


def clock(case):
    loose = good(case.seed, clock_ppm=float(case.rng.choice([5e3, 2e4, 8e4])))[1]
    return case.save(on_air(loose, case.rng)), "clock_ppm"


def weak(case):
    level = 10 ** case.rng.uniform(-1.6, 0.2) * np.abs(case.samples).mean()
    return case.save(8 * (case.samples + level * noise(case.rng, case.samples.shape))), ""


def rate(case):
    return case.save(
        case.samples, rate_hz=case.rng.choice([0.5e6, 1.024e6, 2e6])
    ), r"(1(.00.)?e.06|9.9..e.05) Hz"


def no_carrier(case):
    n = np.arange(len(case.samples))
    keyed = (case.rng.random(len(n) // 400 + 1) < 0.3)[n // 400] & (n % 30_000 < 12_000)
    remote = case.rng.choice([0, 0.3]) * keyed * np.exp(1j * case.rng.uniform(-2, 2) * n)
    gains = noise(case.rng, case.samples.shape[1:])
    return case.save(
        np.outer(remote, gains) + 0.01 * noise(case.rng, case.samples.shape)
    ), "no .*carrier"


def plain_carrier(case):
    steady = on_air(good(case.seed, timing="free", interval_s=0.02)[1], case.rng)
    level = case.rng.choice([0, 0.1, 0.5]) * np.abs(steady).mean()
    return case.save(4 * (steady + level * noise(case.rng, steady.shape))), 'timing = "free"|weak'


def gated(case):
    """What a squelch or a reader's gate keeps: excerpts, joined or with zeros between them."""
    rng, pause = case.rng, case.rng.choice([0, 400, 3000])
    starts = rng.integers(0, len(case.samples) - 3000, 40)
    excerpts = [case.samples[at : at + rng.integers(500, 3000)] for at in starts]
    pieces = [piece * np.exp(6.3j * rng.random()) for piece in excerpts]
    return case.save(np.vstack([np.pad(piece, ((0, pause), (0, 0))) for piece in pieces])), ""


DAMAGE = {
    "format": wrong_format,
    "planar": planar,
    "parts": parts,
    "antennas": antennas,
    "out of step": out_of_step,
    "DC correction": dc_correction,
    "clock": clock,
    "weak": weak,
    "rate": rate,
    "no carrier": no_carrier,
    "plain carrier": plain_carrier,
    "gated": gated,
    "none": lambda case: (case.save(case.samples), "agree with the site"),
}
# Noise is added to the plain carrier, so its tags may be weak too. Each part has all antennas.
ALSO_TRUE = {"plain carrier": {"weak"}, "parts": {"antennas"}}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("cause", DAMAGE)
def test_no_other_cause_is_named(cause, seed, tmp_path):
    case = Case(seed, tmp_path)
    (paths, flags), cure = DAMAGE[cause](case)
    try:
        said = " ".join(diagnose(open_for_site(case.site, paths, **flags)[0], case.site))
    except InputError as refusal:
        said = str(refusal)
    named = {name for name, pattern in CAUSES.items() if re.search(pattern, said)}
    assert named <= {cause, *ALSO_TRUE.get(cause, ())}, said
    assert re.search(cure, said), said
