"""The measurements behind the figures in the docs: `python -m bsn_rx.lab.studies NAME`."""
