"""`bsn keys`."""

import logging

from bsn_rx.cli.site_argument import SiteFile
from bsn_rx.model.errors import InputError

log = logging.getLogger(__name__)


def keys(site_file: SiteFile) -> None:
    """Make the keys that a site's hosts show each other. Existing keys are kept."""
    from bsn_rx.io.wire.keys import create_keys
    from bsn_rx.model.site.load import load_site

    site = load_site(site_file)
    folder = site.network.keys_folder(site_file)
    if folder is None:
        raise InputError(f'{site_file} names no folder for keys: add keys = "keys" to `[network]`')
    made = create_keys(folder, site)
    log.info("%s: %s", folder, f"made keys for {', '.join(made)}" if made else "nothing to add")
    log.info("the host of core N needs coreN.key_secret and estimator.key")
    log.info("the estimator's host needs estimator.key_secret and every coreN.key")
