"""Front-end kernels: samples in, per-subchannel vectors out."""
