/* Timer 1 makes the subcarrier on pin OC1A, as PWM at 50%. An 8-bit timer wakes the processor once
 * a symbol to choose the PWM's polarity, which takes effect at the subcarrier's next edge. So every
 * edge is made in hardware, and an interrupt that comes late only delays one change of sign. */
#include "timers.h"

#include <avr/cpufunc.h>
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <avr/wdt.h>

#if defined(__AVR_ATmega328P__)
/* Timer 2, as Arduino's millis() has timer 0. */
#define SYMBOL_TIMER(before, after) before##2##after
#define SYMBOL_VECTOR TIMER2_COMPA_vect
#define CLOCK_SELECT(per_tick) \
    ((per_tick) == 1 ? 1 : (per_tick) == 8 ? 2 : (per_tick) == 64 ? 4 : (per_tick) == 256 ? 6 : 7)
#define SWITCH_DDR DDRB
#define SWITCH_PORT PORTB
#define SWITCH_BIT PB1
#elif defined(__AVR_ATtiny84__)
#define SYMBOL_TIMER(before, after) before##0##after
#define SYMBOL_VECTOR TIM0_COMPA_vect
#define CLOCK_SELECT(per_tick) \
    ((per_tick) == 1 ? 1 : (per_tick) == 8 ? 2 : (per_tick) == 64 ? 3 : (per_tick) == 256 ? 4 : 5)
#define SWITCH_DDR DDRA
#define SWITCH_PORT PORTA
#define SWITCH_BIT PA6
#else
#error "BsnTag runs on the ATmega328P and the ATtiny84"
#endif

#define DISCONNECTED _BV(WGM11)
#define UPRIGHT (DISCONNECTED | _BV(COM1A1))
#define INVERTED (UPRIGHT | _BV(COM1A0))
/* The watchdog's longest period is 2^9 steps. */
#define LONGEST_SLEEP 9

static volatile uint8_t next_polarity, woken;
/* Arduino sets the timers up for analogWrite(), so they are handed back as they were. */
static struct {
    uint8_t power, subcarrier_a, subcarrier_b, symbol_a, symbol_b;
} borrowed;

ISR(SYMBOL_VECTOR)
{
    TCCR1A = next_polarity;
    woken = 1;
}

ISR(WDT_vect)
{
    woken = 1;
}

/* Sleeps until any interrupt. Inline, as the brown-out detector stays off only if sleep follows
 * within three cycles. */
static inline __attribute__((always_inline)) void doze(void)
{
    sei(); /* takes effect after the next instruction, so no wake-up can slip between them */
    sleep_cpu();
    _NOP(); /* simavr serves a waiting interrupt one instruction later than a chip does */
    cli();
}

void bsn_switch_rest(void)
{
    SWITCH_PORT &= ~_BV(SWITCH_BIT);
    SWITCH_DDR |= _BV(SWITCH_BIT);
}

void bsn_switch_start(const struct bsn_config *config)
{
    borrowed.power = PRR;
    PRR &= ~(_BV(PRTIM1) | _BV(SYMBOL_TIMER(PRTIM, )));
    borrowed.subcarrier_a = TCCR1A;
    borrowed.subcarrier_b = TCCR1B;
    borrowed.symbol_a = SYMBOL_TIMER(TCCR, A);
    borrowed.symbol_b = SYMBOL_TIMER(TCCR, B);

    TCCR1B = 0;
    TCCR1A = next_polarity = DISCONNECTED;
    TCCR1B = _BV(WGM13) | _BV(WGM12); /* fast PWM up to ICR1, which can be written only now */
    ICR1 = 2 * config->half_period_cycles - 1;
    OCR1A = config->half_period_cycles - 1;
    TCNT1 = 0;
    TCCR1B |= _BV(CS10);

    SYMBOL_TIMER(TCCR, B) = 0;
    SYMBOL_TIMER(TCCR, A) = _BV(SYMBOL_TIMER(WGM, 1)); /* starts again after each match */
    SYMBOL_TIMER(OCR, A) = config->symbol_ticks - 1;
    SYMBOL_TIMER(TCNT, ) = 0;
    SYMBOL_TIMER(TIFR, ) = _BV(SYMBOL_TIMER(OCF, A));
    SYMBOL_TIMER(TIMSK, ) |= _BV(SYMBOL_TIMER(OCIE, A));
    SYMBOL_TIMER(TCCR, B) = CLOCK_SELECT(config->cycles_per_tick);
    set_sleep_mode(SLEEP_MODE_IDLE);
    sleep_enable();
}

static void at_next_tick(uint8_t polarity)
{
    cli();
    next_polarity = polarity;
    for (woken = 0; !woken;)
        doze();
    sei();
}

void bsn_switch_symbol(uint8_t bit)
{
    at_next_tick(bit ? INVERTED : UPRIGHT);
}

void bsn_switch_stop(void)
{
    at_next_tick(DISCONNECTED);
    sleep_disable();
    bsn_switch_rest();
    SYMBOL_TIMER(TIMSK, ) &= ~_BV(SYMBOL_TIMER(OCIE, A));
    SYMBOL_TIMER(TCCR, B) = borrowed.symbol_b;
    SYMBOL_TIMER(TCCR, A) = borrowed.symbol_a;
    TCCR1B = borrowed.subcarrier_b;
    TCCR1A = borrowed.subcarrier_a;
    PRR = borrowed.power;
}

/* The second write must follow within four cycles, which C cannot promise. */
static void set_watchdog(uint8_t control)
{
    uint8_t unlock = _BV(WDCE) | _BV(WDE);
    wdt_reset();
    __asm__ volatile("sts %0, %1\n\tsts %0, %2"
                     :
                     : "n"(_SFR_MEM_ADDR(WDTCSR)), "r"(unlock), "r"(control));
}

void bsn_power_down(uint32_t steps)
{
    uint8_t converter = ADCSRA;
    ADCSRA = 0; /* it would go on drawing current */
    MCUSR &= ~_BV(WDRF); /* or the watchdog would reset the chip instead of waking it */
    set_sleep_mode(SLEEP_MODE_PWR_DOWN);
    sleep_enable();
    cli();
    uint8_t order = LONGEST_SLEEP;
    for (uint16_t period = 1 << LONGEST_SLEEP; period; period >>= 1, order--) {
        for (; steps >= period; steps -= period) {
            set_watchdog(_BV(WDIE) | (order & 8 ? _BV(WDP3) : 0) | (order & 7));
            for (woken = 0; !woken;) {
#ifdef sleep_bod_disable
                sleep_bod_disable();
#endif
                doze();
            }
        }
    }
    set_watchdog(0);
    sei();
    sleep_disable();
    ADCSRA = converter;
}
