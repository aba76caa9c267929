"""The files that come with the package: radio profiles, firmware, flowgraphs and the demo site."""

from pathlib import Path

from bsn_rx.model.errors import InputError

# A wheel holds them here. In a checkout they stay where people look for them, at its top.
_IN_WHEEL = Path(__file__).parent / "bundled"
ROOT = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[2]
_LIBRARY = ("library.properties", "src/*.[ch]", "examples/*/*")
# Each folder, and which of its files belong to it. A checkout may also hold what was built there.
_FOLDERS = {
    "avr": (
        "hardware/avr",
        ("Makefile", "*.md", "*.svg", "*.c", "sensor.h", *(f"BsnTag/{part}" for part in _LIBRARY)),
    ),
    "arduino": ("hardware/avr/BsnTag", _LIBRARY),
    "pico": ("hardware/tag", ("*.py", "*.cir", "*.md")),
    "flowgraphs": ("flowgraphs", ("*.grc", "*.yml")),
}


def contents(name: str) -> bytes | dict[Path, bytes]:
    """A site file, or a folder's files by their paths within it."""
    sites = {path.stem: path for path in sorted((ROOT / "hardware" / "radios").glob("*.toml"))}
    sites["demo"] = ROOT / "docs" / "demo.toml"
    if name in sites:
        return sites[name].read_bytes()
    if name not in _FOLDERS:
        names = ", ".join([*sites, *_FOLDERS])
        raise InputError(f"there is no {name!r} to copy: choose from {names}")
    folder, patterns = _FOLDERS[name]
    paths = [path for pattern in patterns for path in (ROOT / folder).glob(pattern)]
    files = {path.relative_to(ROOT / folder): path.read_bytes() for path in paths}
    # Flowgraphs name sites elsewhere in the checkout, so those come along.
    for site in sites.values():
        named = f"../{site.relative_to(ROOT).as_posix()}".encode()
        for graph in [path for path in files if path.suffix == ".grc" and named in files[path]]:
            files[graph] = files[graph].replace(named, site.name.encode())
            files[Path(site.name)] = site.read_bytes()
    return files
