"""What the Companion blocks in `bsn_rx.blocks` are made of. Importing these needs GNU Radio."""

from bsn_rx.pipeline.frontends import gnuradio_problem

if _problem := gnuradio_problem():
    raise ModuleNotFoundError(
        f"bsn_rx.blocks cannot be used, as {_problem}. `bsn doctor` says how to install it; "
        "bsn_rx.replay and bsn_rx.simulate work without it",
        name="gnuradio",
    )
