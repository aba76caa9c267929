"""Turns the settings into cycle counts and dividers. Run it to list each subcarrier's error."""

import config

GAP_SYMBOLS = 4
GUARD_SYMBOLS = 8
# The tail and the spare carrier after it.
CLOSING_SYMBOLS = 12
# What is left of the 50 ppm allowed after a 30 ppm crystal.
MAX_DIVIDER_PPM = 20
# The sender's FIFO holds eight words, and the first is a header.
MAX_PACKET_SYMBOLS = 7 * 32
# Keeps the listener's divider below 65536 and the header's count within 20 bits.
MAX_SYMBOL_CYCLES = 2_000_000
# In a whole-chip emulator, Python missed its deadlines with fewer.
MIN_SYMBOL_CYCLES = 12_000

SYMBOL_CYCLES = config.SYSTEM_MHZ * config.SYMBOL_US
PACKET_SYMBOLS = config.TRAINING_LENGTH + 8 * (2 + 1 + config.PAYLOAD_BYTES + 4)
SLOT_SYMBOLS = GAP_SYMBOLS + GUARD_SYMBOLS + PACKET_SYMBOLS + CLOSING_SYMBOLS
SLOT_US = (SLOT_SYMBOLS + getattr(config, "STRETCH_SYMBOLS", 0)) * config.SYMBOL_US
# From time zero until the sender looks for a packet.
DEADLINE_US = 15 * config.SYMBOL_US // 2

# The sender spends 6 cycles between symbols and 2 in each turn of its loop. Padding takes up an
# odd cycle, so that a symbol is exact.
SYMBOL_PADDING = SYMBOL_CYCLES % 2
SYMBOL_TURNS = (SYMBOL_CYCLES - 6) // 2
# It waits 15 cycles a turn, fetches the header, then waits out the rest of the guard. Its other
# instructions and the input synchroniser take 14 cycles.
GUARD_REST_CYCLES = (
    GUARD_SYMBOLS * SYMBOL_CYCLES
    - 15 * SYMBOL_TURNS
    - 14
    - config.DETECTOR_DELAY_NS * config.SYSTEM_MHZ // 1000
)
# Training symbols that share the header word, so that the rest of the packet is whole bytes.
HEADER_SYMBOLS = config.TRAINING_LENGTH % 8


def divider(cycles_per_symbol: int) -> int:
    """The PIO clock divider, in 256ths, that makes one instruction half a subcarrier period."""
    return (256 * SYMBOL_CYCLES + cycles_per_symbol) // (2 * cycles_per_symbol)


def error_ppm(cycles_per_symbol: int) -> float:
    """The subcarrier's frequency error with a perfect crystal."""
    # Subtract as integers: the board's floats have 24 bits.
    actual = 2 * cycles_per_symbol * divider(cycles_per_symbol)
    return 1e6 * (256 * SYMBOL_CYCLES - actual) / actual


def check_config() -> None:
    """Raise ValueError for settings with which the tag could not keep to the air interface."""
    rows = config.TRAINING_LENGTH
    _require(1 <= config.TAG_ID <= 65535, "TAG_ID must be from 1 to 65535")
    _require(rows > 0 and rows & (rows - 1) == 0, "TRAINING_LENGTH must be a power of two")
    _require(0 <= config.TRAINING < rows, "TRAINING must be below TRAINING_LENGTH")
    _require(0 <= config.SUBCHANNEL < len(config.SUBCARRIERS), "SUBCHANNEL must index SUBCARRIERS")
    _require(config.PAYLOAD_BYTES >= 2, "PAYLOAD_BYTES must be 2 or more to hold a temperature")
    _require(
        PACKET_SYMBOLS <= MAX_PACKET_SYMBOLS,
        f"a packet holds {MAX_PACKET_SYMBOLS} symbols: lower PAYLOAD_BYTES or TRAINING_LENGTH",
    )
    _require(isinstance(SYMBOL_CYCLES, int), "SYMBOL_US and SYSTEM_MHZ must be whole numbers")
    _require(
        MIN_SYMBOL_CYCLES <= SYMBOL_CYCLES <= MAX_SYMBOL_CYCLES,
        f"SYMBOL_US times SYSTEM_MHZ must be from {MIN_SYMBOL_CYCLES} to {MAX_SYMBOL_CYCLES}",
    )
    _require(GUARD_REST_CYCLES > 1, "DETECTOR_DELAY_NS must be below half a symbol")
    pins = {config.ENVELOPE_PIN, config.SWITCH_PIN, config.SUBCARRIER_PIN}
    _require(len(pins) == 3, "the three pins must differ")
    for cycles in config.SUBCARRIERS:
        _require(
            cycles > 0 and 256 <= divider(cycles) < 1 << 24,
            f"subcarrier {cycles} is beyond the divider's range: change SYSTEM_MHZ or SUBCARRIERS",
        )
        _require(
            abs(error_ppm(cycles)) <= MAX_DIVIDER_PPM,
            f"subcarrier {cycles} would be over {MAX_DIVIDER_PPM} ppm off: change SYSTEM_MHZ",
        )


def _require(holds: bool, advice: str) -> None:
    if not holds:
        raise ValueError("config.py: " + advice)


def print_table() -> None:
    print("| Cycles per symbol | Subcarrier (kHz) | Divider | Error (ppm) |")
    print("|---|---|---|---|")
    for cycles in config.SUBCARRIERS:
        khz = 1000 * cycles / config.SYMBOL_US
        whole, part = divmod(divider(cycles), 256)
        print(f"| {cycles} | {khz:g} | {whole} + {part}/256 | {error_ppm(cycles):+.1f} |")


if __name__ == "__main__":
    try:
        check_config()
    except ValueError as error:
        raise SystemExit(str(error))  # noqa: B904 (MicroPython warns of `raise ... from`)
    print_table()
