/* What the chip's timers do for the tag. Sketches need only BsnTag.h. */
#ifndef BSN_TIMERS_H
#define BSN_TIMERS_H

#include "BsnTag.h"

void bsn_switch_rest(void);
void bsn_switch_start(const struct bsn_config *config);
/* Returns as the symbol begins, which leaves one symbol's time to call again. Bit 0 is +1. */
void bsn_switch_symbol(uint8_t bit);
void bsn_switch_stop(void);

void bsn_power_down(uint32_t watchdog_steps);

#endif
