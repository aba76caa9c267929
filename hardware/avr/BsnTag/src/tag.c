/* Packets, and the time between them.
 *
 *   training row | address (2) | seq (1) | payload | CRC-32 of id, seq and payload (4)
 *                                `------------------ whitened ---------------------'
 */
#include <avr/io.h>
#include <string.h>

#include "BsnTag.h"
#include "timers.h"

static struct bsn_config config;
static uint8_t seq;
static uint32_t random_state;

/* The processor may stumble if its clock jumps by 2%, so OSCCAL moves one step at a time. Its top
 * bit chooses between two overlapping ranges, and stays as it is. */
static void trim_oscillator(int8_t steps)
{
    for (; steps > 0 && (OSCCAL & 0x7F) < 0x7F; steps--)
        OSCCAL++;
    for (; steps < 0 && (OSCCAL & 0x7F) > 0; steps++)
        OSCCAL--;
}

void bsn_begin(struct bsn_config given)
{
    config = given;
    /* An odd factor gives every id its own seed, and none of them 0. */
    random_state = config.id * 2654435761UL;
    trim_oscillator(config.trim);
    bsn_switch_rest();
}

static uint32_t crc32(const uint8_t *bytes, uint16_t count)
{
    uint32_t crc = 0xFFFFFFFF;
    while (count--) {
        crc ^= *bytes++;
        for (uint8_t bit = 0; bit < 8; bit++)
            crc = crc & 1 ? crc >> 1 ^ 0xEDB88320 : crc >> 1;
    }
    return ~crc;
}

static void put_big_endian(uint8_t *bytes, uint32_t value, uint8_t count)
{
    for (; count--; value >>= 8)
        bytes[count] = value;
}

/* Fills in all that follows the training row. */
static void build(uint8_t *bytes, uint16_t length, const uint8_t *payload)
{
    put_big_endian(bytes, config.id, 2);
    bytes[2] = seq++;
    memcpy(bytes + 3, payload, config.payload_bytes);
    put_big_endian(bytes + length - 4, crc32(bytes, length - 4), 4);

    uint32_t state = (uint16_t)(config.id * 40503U);
    put_big_endian(bytes, state, 2);
    for (uint16_t at = 2; at < length; at++) {
        state = 1664525 * state + 1013904223;
        bytes[at] ^= state >> 24;
    }
}

void bsn_send(const uint8_t *payload)
{
    uint16_t length = 2 + 1 + config.payload_bytes + 4;
    uint8_t bytes[length];
    build(bytes, length, payload);

    bsn_switch_start(&config);
    /* A row of the Sylvester Hadamard matrix. */
    for (uint8_t column = 0; column < config.training_length; column++)
        bsn_switch_symbol(__builtin_parity(config.training & column));
    for (uint16_t at = 0; at < length; at++)
        for (uint8_t mask = 0x80; mask; mask >>= 1)
            bsn_switch_symbol(bytes[at] & mask);
    bsn_switch_stop();
}

void bsn_sleep(void)
{
    /* Marsaglia's xorshift. Two tags that collide once are then unlikely to do so again. */
    random_state ^= random_state << 13;
    random_state ^= random_state >> 17;
    random_state ^= random_state << 5;
    uint32_t reach = config.mean_sleep_steps / 2;
    bsn_power_down(config.mean_sleep_steps - reach + random_state % (2 * reach + 1));
}
