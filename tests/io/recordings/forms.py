"""Saves 16-bit counts [samples, antennas, 2] in each form, with other people's writers if any.

Each function returns the paths and the flags that a user would give.
"""

import json
import struct
import tarfile
import zlib
from functools import partial

import numpy as np
import pmt
import scipy.io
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


def numpy_file(folder, counts, arrange=lambda samples: samples, name="rec"):
    np.save(folder / f"{name}.npy", arrange(complex_of(counts)))
    return [folder / f"{name}.npy"], {"rate_hz": RATE_HZ}


def numpy_archive(folder, counts):
    np.savez_compressed(folder / "rec_1Msps.npz", fs=1e6, rx=complex_of(counts).T.copy())
    return [folder / "rec_1Msps.npz"], {}


def matlab(folder, counts, arrange=lambda samples: samples, **options):
    variables = {"fs": 1e6, "gain": 1j, "note": "bench", "samples": arrange(complex_of(counts))}
    scipy.io.savemat(folder / "rec.mat", variables, **options)
    return [folder / "rec.mat"], {"rate_hz": RATE_HZ}


def sdrangel(folder, counts, bits=16, name="rec"):
    header = struct.pack("<IQQII", RATE_HZ, 867_500_000, 1_800_000_000_000, bits, 0)
    data = counts if bits == 16 else counts.astype("<i4") * 256
    path = folder / f"{name}.sdriq"
    path.write_bytes(header + struct.pack("<I", zlib.crc32(header)) + data.tobytes())
    return [path], {}


def portapack(folder, counts, datatype="ci16_le", suffix=".C16", name="BBD_0001"):
    (folder / f"{name}.TXT").write_bytes(b"center_frequency=867500000\r\nsample_rate=1000000\r\n")
    return raw(folder, counts, datatype, suffix, name)


def bladerf_text(folder, counts):
    lines = (", ".join(map(str, row)) + "\r\n" for row in counts.reshape(len(counts), -1) // 16)
    (folder / "rec.csv").write_text("".join(lines), newline="")
    return [folder / "rec.csv"], {"rate_hz": RATE_HZ}


def planar(folder, counts):
    return raw(folder, counts.swapaxes(0, 1), "cf32_le", "_1000k.cf32", planar=True)


def raw_parts(folder, counts):
    """Cut within a sample, as `split` may."""
    paths = [folder / f"rec_1000k.{n}.cs16" for n in range(3)]
    for path, part in zip(paths, np.split(counts.ravel().view("u1"), [1001, 20_003]), strict=True):
        part.tofile(path)
    return paths, {"parts": True}


def in_parts(save, folder, counts):
    saved = [
        save(folder, part, name=f"part{n}") for n, part in enumerate(np.array_split(counts, 3))
    ]
    return [paths[0] for paths, _ in saved], saved[0][1] | {"parts": True}


def out_of_step(folder, counts):
    skip = [0, 40, 7, 0][: counts.shape[1]]
    late = [np.pad(counts[:, [n]], ((lead, 0), (0, 0), (0, 0))) for n, lead in enumerate(skip)]
    paths = [
        raw(folder, each, "ci16_le", "_1000k.cs16", f"rx{n}")[0][0] for n, each in enumerate(late)
    ]
    return paths, {"skip": skip}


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
    "numpy antennas first": partial(numpy_file, arrange=lambda samples: samples.T.copy()),
    "compressed matlab": partial(matlab, do_compression=True),
    "raw parts": raw_parts,
    "gnuradio inline": gnuradio_meta,
    "gnuradio detached per antenna": partial(per_antenna, partial(gnuradio_meta, detached=True)),
}
# These differ from some above only in where their samples lie, so they need no whole replay.
LAYOUTS = {
    "numpy": numpy_file,
    "numpy in Fortran order": partial(numpy_file, arrange=np.asfortranarray),
    "numpy transposed": partial(numpy_file, arrange=np.transpose),
    "numpy big-endian doubles": partial(numpy_file, arrange=lambda each: each.astype(">c16")),
    "numpy of I and Q": partial(numpy_file, arrange=lambda each: each[..., None].view("f4")),
    "numpy per antenna": partial(per_antenna, partial(numpy_file, arrange=np.ravel)),
    "numpy archive": numpy_archive,
    "array": lambda folder, counts: ([complex_of(counts)], {"rate_hz": RATE_HZ}),
    "array transposed": lambda folder, counts: ([complex_of(counts).T], {"rate_hz": RATE_HZ}),
    "matlab": matlab,
    "matlab antennas first": partial(matlab, arrange=lambda each: each.T.astype(complex)),
    "sdrangel": partial(per_antenna, sdrangel),
    "sdrangel 24 bits": partial(per_antenna, partial(sdrangel, bits=24)),
    "portapack": partial(per_antenna, portapack),
    "urh floats": partial(raw, datatype="cf32_le", suffix="-867_5MHz-1MSps.complex"),
    "urh 16 bits": partial(raw, datatype="cu16_le", suffix="-867_5MHz-1MSps.complex32u"),
    "planar": planar,
    "wav parts": partial(in_parts, wav),
    "sigmf parts": partial(in_parts, pair),
    "out of step": out_of_step,
}
EIGHT_BIT_LAYOUTS = {
    "urh signed": partial(raw, datatype="ci8", suffix="_1Msps.complex16s"),
    "urh unsigned": partial(raw, datatype="cu8", suffix="_1Msps.complex16u"),
    "portapack 8 bits": partial(per_antenna, partial(portapack, datatype="ci8", suffix=".C8")),
    "bladerf text": bladerf_text,
    "bladerf": lambda folder, counts: raw(folder, counts // 16, "ci16_le", "_1Msps.sc16q11"),
}
EIGHT_BIT_FORMS = {
    "ci8": partial(pair, datatype="ci8"),
    "cu8": partial(pair, datatype="cu8"),
    "raw cs8": partial(raw, datatype="ci8", suffix="_1Msps.cs8"),
    "raw cu8 per antenna": partial(per_antenna, partial(raw, datatype="cu8", suffix="_1000k.cu8")),
    "8-bit wav": partial(wav, datatype="cu8"),
}
