"""Saves 16-bit counts [samples, antennas, 2] in each form, with other people's writers if any.

Each function returns the paths and the flags that a user would give.
"""

import json
import struct
import tarfile
from functools import partial

import numpy as np
import pmt
import scipy.io.wavfile
import sigmf
from gnuradio import blocks, gr

RATE_HZ = 1_000_000
DATATYPES = [
    f"c{number}_{order}"
    for number in ("f64", "f32", "i32", "u32", "i16", "u16")
    for order in ("le", "be")
]


def stored(counts, datatype):
    kind, bits = datatype[1], int(datatype[2:].partition("_")[0])
    values = counts / 32768 if kind == "f" else counts * 2.0 ** (bits - 16)
    order = ">" if datatype.endswith("_be") else "<"
    return (values + (kind == "u") * 2 ** (bits - 1)).astype(f"{order}{kind}{bits // 8}")


def complex_of(counts):
    return ((counts[..., 0] + 1j * counts[..., 1]) / 32768).astype(np.complex64)


def pair(folder, counts, datatype="ci16_le", name="rec", captures=None, data=None, fields=None):
    known = {
        "core:datatype": datatype,
        "core:sample_rate": RATE_HZ,
        "core:num_channels": counts.shape[1],
        "core:version": "1.2.0",
    } | (fields or {})
    document = {
        "global": {key: value for key, value in known.items() if value is not None},
        "captures": captures or [{"core:sample_start": 0}],
        "annotations": [],
    }
    (folder / f"{name}.sigmf-meta").write_text(json.dumps(document))
    data = stored(counts, datatype).tobytes() if data is None else data
    (folder / known.get("core:dataset", f"{name}.sigmf-data")).write_bytes(data)
    return [folder / f"{name}.sigmf-meta"], {}


def header_bytes(folder, counts):
    starts = [0, 1001, len(counts) // 2]
    captures = [{"core:sample_start": n, "core:header_bytes": 5 + n % 7} for n in starts]
    parts = zip(starts, np.split(counts, starts[1:]), strict=True)
    data = b"".join(b"H" * (5 + n % 7) + part.tobytes() for n, part in parts) + b"T" * 99
    fields = {"core:dataset": "rec.bin", "core:trailing_bytes": 99}
    return pair(folder, counts, captures=captures, data=data, fields=fields)


def archive(folder, counts):
    recording = sigmf.sigmffile.fromfile(str(pair(folder, counts)[0][0]))
    recording.archive(str(folder / "packed.sigmf"))
    return [folder / "packed.sigmf"], {}


def per_antenna(save, folder, counts):
    saved = [save(folder, counts[:, [n]], name=f"rx{n}") for n in range(counts.shape[1])]
    return [paths[0] for paths, _ in saved], saved[0][1]


def collection(folder, counts):
    names = [path.name for path in per_antenna(pair, folder, counts)[0]]
    sigmf.SigMFCollection(names, base_path=folder).tofile(str(folder / "all.sigmf-collection"))
    return [folder / "all.sigmf-collection"], {}


def packed_collection(folder, counts):
    collection(folder, counts)
    with tarfile.open(folder / "all.sigmf.gz", "w:gz", compresslevel=1) as tar:
        tar.add(folder / "all.sigmf-collection", "all.sigmf-collection")
        for path in sorted(folder.glob("rx*")):
            tar.add(path, f"{path.stem}/{path.name}")
    return [folder / "all.sigmf.gz"], {}


def raw(folder, counts, datatype, suffix, name="rec", **flags):
    stored(counts, datatype).tofile(folder / f"{name}{suffix}")
    return [folder / f"{name}{suffix}"], flags


def wav(folder, counts, datatype="ci16_le", name="rec"):
    columns = stored(counts, datatype).reshape(len(counts), -1)
    scipy.io.wavfile.write(folder / f"{name}.wav", RATE_HZ, columns)
    return [folder / f"{name}.wav"], {}


def rf64(folder, counts):
    """24 bits in the extensible format, with an odd chunk before the samples and one after."""
    data = stored(counts, "ci32_le").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes()
    columns = 2 * counts.shape[1]
    form = struct.pack("<HHIIHH", 0xFFFE, columns, RATE_HZ, 3 * columns * RATE_HZ, 3 * columns, 24)
    form += struct.pack("<HHIH", 22, 24, 0, 1) + bytes.fromhex("000000001000800000aa00389b71")
    chunks = [
        b"RF64\xff\xff\xff\xffWAVE",
        b"ds64" + struct.pack("<IQQQI", 28, len(data) + 180, len(data), len(counts), 0),
        b"fmt " + struct.pack("<I", 40) + form,
        b"auxi\x03\0\0\0abc\0",
        b"data\xff\xff\xff\xff" + data,
        b"LIST\x40\0\0\0" + bytes(64),
    ]
    (folder / "rec.wav").write_bytes(b"".join(chunks))
    return [folder / "rec.wav"], {}


def gnuradio_meta(folder, counts, detached=False, name="rec", times=()):
    """`times` are the (sample, seconds) of rx_time tags, as a radio adds after an overflow."""
    tags = []
    for offset, time_s in times:
        tags.append(gr.tag_t())
        tags[-1].offset, tags[-1].key = offset, pmt.intern("rx_time")
        tags[-1].value = pmt.make_tuple(pmt.from_uint64(1_800_000_000), pmt.from_double(time_s))
    path, antennas = folder / f"{name}.dat", counts.shape[1]
    source = blocks.vector_source_c(complex_of(counts).ravel().tolist(), False, antennas, tags)
    layout = (8 * antennas, str(path), RATE_HZ, 1, blocks.GR_FILE_FLOAT, True, len(counts) // 5)
    sink = blocks.file_meta_sink(*layout, pmt.make_dict(), detached)
    graph = gr.top_block()
    graph.connect(source, sink)
    graph.run()
    sink.close()
    return [path], {}


FORMS = {
    **{datatype: partial(pair, datatype=datatype) for datatype in DATATYPES},
    "header bytes": header_bytes,
    "archive": archive,
    "collection": collection,
    "compressed collection": packed_collection,
    "sigmf per antenna": partial(per_antenna, pair),
    "cf32": partial(raw, datatype="cf32_le", suffix=".cf32", rate_hz=RATE_HZ),
    "cs16 named": partial(raw, datatype="ci16_le", suffix="_867.5M_1000k.cs16"),
    "uhd": partial(raw, datatype="ci16_le", suffix=".dat", rate_hz=RATE_HZ, format="sc16"),
    "gqrx per antenna": partial(
        per_antenna,
        partial(raw, datatype="cf32_le", suffix="gqrx_20260101_120000_867500000_1000000_fc.raw"),
    ),
    "wav": wav,
    "float wav per antenna": partial(per_antenna, partial(wav, datatype="cf32_le")),
    "rf64": rf64,
    "gnuradio inline": gnuradio_meta,
    "gnuradio detached per antenna": partial(per_antenna, partial(gnuradio_meta, detached=True)),
}
EIGHT_BIT_FORMS = {
    "ci8": partial(pair, datatype="ci8"),
    "cu8": partial(pair, datatype="cu8"),
    "raw cs8": partial(raw, datatype="ci8", suffix="_1Msps.cs8"),
    "raw cu8 per antenna": partial(per_antenna, partial(raw, datatype="cu8", suffix="_1000k.cu8")),
    "8-bit wav": partial(wav, datatype="cu8"),
}
