"""Radio drivers. Nothing here looks for devices, which would broadcast on the network."""

import importlib
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from bsn_rx.cli.checks.finding import Finding
from bsn_rx.model.site.radio import Radio
from bsn_rx.radio.soapy_modules import soapy_drivers

# Debian's packages are named after the driver, but for these.
_SOAPY_PACKAGES = {"lime": "lms7"}


def check_drivers(radios: Sequence[Radio]) -> Iterator[Finding]:
    """What `radios` need and lack is a failure; anything else that is missing is a note."""
    for driver, check in ("uhd", _check_uhd), ("soapy", _check_soapy):
        users = [radio for radio in radios if radio.driver == driver]
        if radios and not users:
            continue
        try:
            importlib.import_module(f"gnuradio.{driver}")
        except ImportError as error:
            fix = "install a GNU Radio that includes it, such as Debian's or Ubuntu's"
            yield Finding("FAIL" if users else "note", f"gr-{driver}", str(error), fix)
        else:
            yield from check(users)


def _check_uhd(users: list[Radio]) -> Iterator[Finding]:
    from gnuradio import uhd

    yield Finding("ok", "gr-uhd", f"UHD {uhd.get_version_string()}")
    roots = [Path(root, "share/uhd") for root in ("/usr", "/usr/local", sys.prefix)]
    images = (file for root in roots for file in root.glob("**/images/usrp*"))
    if not (os.environ.get("UHD_IMAGES_DIR") or any(images)):
        fix = "`sudo apt-get install uhd-host && sudo uhd_images_downloader`"
        yield Finding("note", "UHD images", "none found; a B200 or B210 needs them", fix)


def _check_soapy(users: list[Radio]) -> Iterator[Finding]:
    drivers = soapy_drivers()
    if drivers is None:
        yield Finding("note", "gr-soapy", "loads, but its drivers could not be listed")
        return
    yield Finding("ok", "gr-soapy", f"drivers: {', '.join(sorted(drivers)) or 'none'}")
    wanted = {radio.soapy_driver for radio in users if radio.soapy_driver}
    for name in sorted(wanted - drivers.keys()):
        package = f"soapysdr-module-{_SOAPY_PACKAGES.get(name, name.lower())}"
        fix = f"`sudo apt-get install {package}`, or build the module if it is not packaged"
        yield Finding("FAIL", "SoapySDR", f'the site needs the driver "{name}"', fix)
    if not drivers and not users:
        fix = "`sudo apt-get install soapysdr-module-NAME`, with NAME rtlsdr, bladerf or lms7"
        yield Finding("note", "SoapySDR", "radios other than USRPs need a driver", fix)
