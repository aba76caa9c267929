/* A backscatter tag with no receiver. Include the bsn_config.h from `bsn tag config` first. */
#ifndef BSN_TAG_H
#define BSN_TAG_H

#include <stdint.h>

#if defined(BSN_CPU_HZ) && defined(F_CPU) && BSN_CPU_HZ != F_CPU
#error "bsn_config.h is for another clock: write it again with `bsn tag config --mhz`"
#endif

#ifdef __cplusplus
extern "C" {
#endif

struct bsn_config {
    uint16_t id;
    uint8_t training;
    uint8_t training_length;
    uint8_t payload_bytes;
    uint16_t half_period_cycles; /* of the subcarrier */
    uint16_t symbol_ticks;       /* 256 at most */
    uint16_t cycles_per_tick;    /* 1, 8, 64, 256 or 1024 */
    uint32_t mean_sleep_steps;   /* of the watchdog's 16 ms */
    int8_t trim;                 /* added to the factory's OSCCAL */
};

/* Call once, as bsn_begin(BSN_CONFIG). */
void bsn_begin(struct bsn_config config);

/* Sends BSN_PAYLOAD_BYTES bytes as one packet, and returns when it is out. */
void bsn_send(const uint8_t *payload);

/* Powers down for a random time, so that packets come 0.5 to 1.5 intervals apart. */
void bsn_sleep(void);

#ifdef __cplusplus
}
#endif

#endif
