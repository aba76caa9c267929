"""What the Companion blocks in `bsn_rx.blocks` are made of. Importing these needs GNU Radio."""
