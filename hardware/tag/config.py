"""This tag's settings. `bsn tag config` fills in those that come from the site file."""

# From this tag's [[tags]] entry in the site file. The reader may move it; a reboot returns here.
TAG_ID = 1
TRAINING = 0
SUBCHANNEL = 0

# From the site file's [link] table.
SYMBOL_US = 100
SUBCARRIERS = (8, 10, 12, 14, 16, 18, 20, 22)
TRAINING_LENGTH = 8
PAYLOAD_BYTES = 4
STRETCH_SYMBOLS = 0  # what a `clock_ppm` far above 50 adds to each slot

SYSTEM_MHZ = 125
# From the carrier's return to the envelope pin's rise. Packets start earlier by this much.
DETECTOR_DELAY_NS = 400

# GPIO numbers.
ENVELOPE_PIN = 14  # in: high while the carrier is on
SWITCH_PIN = 15  # out: the RF switch's control
SUBCARRIER_PIN = 16  # out: carries the bare subcarrier between state machines; connect nothing
