/* The chip's own temperature, as big-endian signed hundredths of a degree Celsius.
 * Replace this file to send something else. */
#include "sensor.h"

#include <avr/io.h>
#include <avr/power.h>

/* Typical values against the 1.1 V reference. One chip may differ from the next by 10 degrees. */
#if defined(__AVR_ATmega328P__)
#define THERMOMETER (_BV(REFS1) | _BV(REFS0) | 0x08)
#define COUNTS_AT_25_C 352
#define HUNDREDTHS_PER_COUNT 78
#else
#define THERMOMETER (_BV(REFS1) | 0x22)
#define COUNTS_AT_25_C 300
#define HUNDREDTHS_PER_COUNT 90
#endif

static int16_t convert(void)
{
    ADCSRA = _BV(ADEN) | _BV(ADSC) | _BV(ADPS2) | _BV(ADPS1); /* 125 kHz */
    loop_until_bit_is_clear(ADCSRA, ADSC);
    return ADC;
}

void sensor_read(uint8_t *payload, uint8_t count)
{
    power_adc_enable();
    ADMUX = THERMOMETER;
    convert(); /* the reference settles meanwhile */
    int32_t value = 2500 + (int32_t)(convert() - COUNTS_AT_25_C) * HUNDREDTHS_PER_COUNT;
    ADCSRA = 0;
    power_adc_disable();
    for (; count--; value >>= 8)
        payload[count] = value;
}
