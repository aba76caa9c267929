"""Signal processing: arrays in and arrays out, with no files, sockets or GNU Radio."""
