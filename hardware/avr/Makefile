# `make` builds the tag, and `make flash` programs it. See README.md.
MCU ?= atmega328p
PROGRAMMER ?= -c usbasp -B 10
LIBRARY := BsnTag/src
SOURCES := main.c sensor.c $(wildcard $(LIBRARY)/*.c)
CFLAGS := -mmcu=$(MCU) -DF_CPU=8000000 -std=gnu11 -Os -flto -Wall -Wextra -I$(LIBRARY)

ifeq ($(wildcard bsn_config.h),)
$(error Write the tag's settings first: bsn tag config SITE TAG --output bsn_config.h)
endif

$(MCU).hex: $(MCU).elf
	avr-objcopy -O ihex -j .text -j .data $< $@

$(MCU).elf: $(SOURCES) $(wildcard *.h $(LIBRARY)/*.h)
	avr-gcc $(CFLAGS) -o $@ $(SOURCES)

flash: $(MCU).hex
	avrdude $(PROGRAMMER) -p $(MCU) -U flash:w:$<

.PHONY: flash
