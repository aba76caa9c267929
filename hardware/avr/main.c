/* The coin-cell tag: wake, measure, send, sleep. It needs no fuse changed on a new chip. */
#include <avr/io.h>
#include <avr/power.h>

#include "bsn_config.h"
#include "BsnTag.h"
#include "sensor.h"

/* The payload and the packet made from it are both on the stack. */
#if 2 * BSN_PAYLOAD_BYTES + 128 > RAMEND - RAMSTART
#error "this chip has too little memory for that payload: lower payload_bytes in the site file"
#endif

/* An input that floats draws current. */
static void pull_up_every_pin(void)
{
    PORTB = 0xFF;
#ifdef PORTA
    PORTA = 0xFF;
#else
    PORTC = PORTD = 0xFF;
#endif
}

int main(void)
{
    clock_prescale_set(clock_div_1);
    ACSR = _BV(ACD);
    power_all_disable();
    pull_up_every_pin();
    bsn_begin(BSN_CONFIG);
    for (;;) {
        uint8_t payload[BSN_PAYLOAD_BYTES];
        sensor_read(payload, sizeof payload);
        bsn_send(payload);
        bsn_sleep();
    }
}
