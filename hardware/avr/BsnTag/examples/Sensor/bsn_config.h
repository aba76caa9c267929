/* Written by `bsn tag config`: change the site file and run that again. */
#define BSN_CPU_HZ 16000000
#define BSN_PAYLOAD_BYTES 4
#define BSN_CONFIG ((struct bsn_config){ \
    .id = 1, \
    .training = 0, \
    .training_length = 8, \
    .payload_bytes = BSN_PAYLOAD_BYTES, \
    .half_period_cycles = 90, /* subchannel 0, 88.8889 kHz */ \
    .symbol_ticks = 45, /* 180 us */ \
    .cycles_per_tick = 64, \
    .mean_sleep_steps = 624, /* a packet every 10 s */ \
    .trim = 0, \
})
