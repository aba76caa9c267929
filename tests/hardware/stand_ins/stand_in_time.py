import host

PERIOD = 1 << 30


def ticks_us():
    return host.call("ticks_us")


def ticks_ms():
    return host.call("ticks_ms")


def ticks_add(ticks, delta):
    return (ticks + delta) % PERIOD


def ticks_diff(later, earlier):
    return (later - earlier + PERIOD // 2) % PERIOD - PERIOD // 2
