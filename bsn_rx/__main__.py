"""Makes `python -m bsn_rx` the same as `bsn`."""

from bsn_rx.cli.main import main

if __name__ == "__main__":
    main()
