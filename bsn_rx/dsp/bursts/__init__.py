"""The detector for tags on their own clocks: find a packet, read it, cancel it, and repeat.

It works on one core's `signal`, complex64 [subchannels, 2 × antennas, steps]. Each row is the
analytic signal of the I or the Q of one antenna. A tag adds

    g · x(t) · exp(jθ(t))

to its subchannel, where g is a real vector, x its ±1 symbols and θ its subcarrier's phase. Time
counts steps, with the middle of step k at k, and frequencies are in radians per step.
"""
