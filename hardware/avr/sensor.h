#include <stdint.h>

/* Fills the payload, and leaves the sensor switched off. */
void sensor_read(uint8_t *payload, uint8_t count);
