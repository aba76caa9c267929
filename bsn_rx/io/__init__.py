"""What a run reads and writes: recordings, the wire, its state and its outputs."""
