"""Opens a radio with its driver."""

from bsn_rx.model.errors import BsnError, InputError
from bsn_rx.radio.device import Device, Request, one_line


def open_device(request: Request) -> Device:
    """Open and set up the radio, and refuse any setting that it did not take."""
    radio = request.radio
    try:
        if radio.driver == "uhd":
            from bsn_rx.radio.uhd import open_uhd

            return open_uhd(request)
        if radio.driver == "kraken":
            from bsn_rx.radio.kraken import open_kraken

            return open_kraken(request)
        from bsn_rx.radio.soapy import open_soapy

        return open_soapy(request)
    except InputError:
        raise
    except ImportError as error:
        raise BsnError(f"gr-{radio.driver} cannot be loaded ({error}): run `bsn doctor`") from None
    except (ValueError, IndexError) as error:
        raise InputError(f"the radio refused its settings: {one_line(error)}") from None
    except RuntimeError as error:
        raise BsnError(
            f'cannot open the {radio.driver} radio "{radio.device}" ({one_line(error)}): '
            "check its cable, its driver and `device`"
        ) from None
