/* Runs compiled firmware in simavr.
 *
 *   emulate CHIP FIRMWARE HZ SECONDS MILLIVOLTS EDGES
 *
 * MILLIVOLTS is on A0 and at the chip's thermometer. EDGES gets the cycle of each change of the
 * switch pin, which starts low, as uint64. Where the cycles went is printed as JSON.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <avr_adc.h>
#include <avr_ioport.h>
#include <avr_timer.h>
#include <sim_avr.h>
#include <sim_elf.h>

#define FACTORY_OSCCAL 0x9A
#define PRTIM1 0x08
#define ADEN 0x80

/* Addresses in data space, and the sleep register's value for power-down within its mask. */
static const struct chip {
    const char *name;
    char port;
    int pin, osccal, prr, adcsra, sleep, sleep_mask, power_down;
} chips[] = {
    {"atmega328p", 'B', 1, 0x66, 0x64, 0x7A, 0x53, 0x0F, 0x05},
    {"attiny84", 'A', 6, 0x51, 0x20, 0x26, 0x55, 0x38, 0x30},
}, *chip;

static FILE *edges;
static uint64_t idle, down, wakes, faults;

static int powered_down(avr_t *avr)
{
    return (avr->data[chip->sleep] & chip->sleep_mask) == chip->power_down;
}

static void on_sleep(avr_t *avr, avr_cycle_count_t cycles)
{
    *(powered_down(avr) ? &down : &idle) += 1 + cycles;
    /* The budget's sleeping current holds only with the converter off. */
    faults += powered_down(avr) && avr->data[chip->adcsra] & ADEN;
}

static void on_pin(avr_irq_t *irq, uint32_t value, void *param)
{
    static uint32_t level;
    avr_t *avr = param;
    /* Until the pin is an output, a 1 is only its pull-up. */
    avr_ioport_state_t port;
    avr_ioctl(avr, AVR_IOCTL_IOPORT_GETSTATE(chip->port), &port);
    if ((value & 1) == level || !(port.ddr >> chip->pin & 1))
        return;
    level = value & 1;
    fwrite(&avr->cycle, sizeof(uint64_t), 1, edges);
    /* simavr lets a timer run on where a chip would have stopped its clock. */
    faults += powered_down(avr) || avr->data[chip->prr] & PRTIM1;
}

int main(int count, char **arguments)
{
    static elf_firmware_t firmware;
    if (count != 7 || elf_read_firmware(arguments[2], &firmware))
        return 2;
    chip = &chips[strcmp(arguments[1], chips[0].name) != 0];
    avr_t *avr = avr_make_mcu_by_name(chip->name);
    avr_init(avr);
    firmware.frequency = atol(arguments[3]);
    avr_load_firmware(avr, &firmware);
    avr->vcc = avr->avcc = 2500;
    avr->sleep = on_sleep;
    avr->data[chip->osccal] = FACTORY_OSCCAL;
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), atoi(arguments[5]));
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_TEMP), atoi(arguments[5]));
    avr_irq_t *pin = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(chip->port), chip->pin);
    avr_irq_register_notify(pin, on_pin, avr);
    /* simavr's ATtiny84 has timer 1's output on PB1 instead of PA6, and takes the thermometer's
     * channel for ADC2. */
    if (chip->port == 'A') {
        avr_connect_irq(avr_io_getirq(avr, AVR_IOCTL_TIMER_GETIRQ('1'), TIMER_IRQ_OUT_COMP), pin);
        avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC2), atoi(arguments[5]));
    }
    if (!(edges = fopen(arguments[6], "wb")))
        return 2;

    /* It stops asleep, so that the last packet is whole. */
    uint64_t end = atof(arguments[4]) * avr->frequency;
    while (avr->cycle < end || !powered_down(avr)) {
        uint64_t slept = idle + down;
        int was_asleep = avr->state == cpu_Sleeping, state = avr_run(avr);
        if (state == cpu_Done || state == cpu_Crashed || avr->cycle > end + avr->frequency * 20ULL)
            return 1;
        wakes += (was_asleep || idle + down > slept) && state == cpu_Running;
    }
    printf("{\"active\": %" PRIu64 ", \"idle\": %" PRIu64 ", \"down\": %" PRIu64
           ", \"wakes\": %" PRIu64 ", \"faults\": %" PRIu64 ", \"trim\": %d}\n",
           avr->cycle - idle - down, idle, down, wakes, faults,
           avr->data[chip->osccal] - FACTORY_OSCCAL);
    return fclose(edges) != 0;
}
