"""IQ files: reading them as people save them, and writing SigMF."""
