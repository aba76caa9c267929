"""The tag's main loop. Once running it allocates nothing, so no garbage collection stops it."""

import gc
from random import getrandbits
from time import ticks_diff, ticks_us

import config
import machine
import programs
import rp2
import timing
from commands import Inbox, Schedule
from machine import Pin, mem32
from packet import Packet
from sensor import Sensor

# The listener and the oscillator share PIO0's 32 instructions; the sender fills PIO1.
LISTENER, OSCILLATOR, SENDER = 0, 1, 4
# PIO0's SM1_CLKDIV, which holds the divider in 256ths from bit 8 up. `rp2` can change a divider
# only by setting the state machine up again, which is too slow for the guard.
OSCILLATOR_DIVIDER = 0x502000E0
# Half a symbol is over before the guard is; the cap keeps the register's value off the heap.
LONGEST_STEP_CYCLES = min(timing.SYMBOL_CYCLES // 2, 16_000)


class Tag:
    def __init__(self) -> None:
        machine.freq(config.SYSTEM_MHZ * 1_000_000)
        self._frames = self._late = self._slowest_us = 0
        self._dividers = [timing.divider(cycles) << 8 for cycles in config.SUBCARRIERS]
        self._schedule = Schedule(ticks_us())
        self._inbox = Inbox(self._schedule)
        self._sensor, self._payload = Sensor(), bytearray(config.PAYLOAD_BYTES)
        self._packet, self._seq = Packet(), 0
        self._packet.set_training(config.TRAINING)
        self._prepare_packet()

        envelope = Pin(config.ENVELOPE_PIN, Pin.IN, Pin.PULL_DOWN)
        subcarrier = Pin(config.SUBCARRIER_PIN)
        self._listener = rp2.StateMachine(
            LISTENER,
            programs.listener(timing.PACKET_SYMBOLS),
            freq=programs.LISTENER_CYCLES_PER_SYMBOL * 1_000_000 // config.SYMBOL_US,
            in_base=envelope,
            jmp_pin=envelope,
        )
        self._oscillator = rp2.StateMachine(
            OSCILLATOR, programs.oscillator(), freq=100_000, set_base=subcarrier
        )
        self._sender = rp2.StateMachine(
            SENDER,
            programs.sender(config.ENVELOPE_PIN, timing.HEADER_SYMBOLS, timing.SYMBOL_PADDING),
            in_base=subcarrier,
            jmp_pin=envelope,
            out_base=Pin(config.SWITCH_PIN),
        )
        self._sender.put(timing.SYMBOL_TURNS - 1)

    def run(self) -> None:
        """Answer frames until interrupted; then rest the switch and report."""
        gc.collect()
        try:
            self._oscillator.active(1)
            self._sender.active(1)
            self._listener.active(1)
            while True:
                word = self._listener.get()
                if word < programs.END:
                    self._inbox.add(word)
                elif word == programs.END:
                    self._inbox.finish(ticks_us())
                elif self._listener.rx_fifo():  # more has happened since: that frame is gone
                    self._frames += 1
                    self._late += 1
                else:
                    self._answer(ticks_us())
        finally:
            self._stop()

    def _answer(self, time_zero_us: int) -> None:
        # A few steps of random length give each packet a new subcarrier phase. Without them, tags
        # that share a subchannel could stay in phase for seconds.
        mem32[OSCILLATOR_DIVIDER] = (1 + (getrandbits(14) * LONGEST_STEP_CYCLES >> 14)) << 16
        subchannel = self._schedule.enter_frame(time_zero_us)
        mem32[OSCILLATOR_DIVIDER] = self._dividers[subchannel]
        self._packet.set_training(self._schedule.training)
        words = self._packet.words
        # After a hold-up, the packet meant for the last frame may still be waiting.
        if not self._sender.tx_fifo():
            self._sender.put(words)
        spare_us = self._wait_for_sender(len(words))

        self._frames += 1
        if spare_us < 0:
            self._late += 1
        else:
            self._seq = (self._seq + 1) & 0xFF
        self._slowest_us = max(self._slowest_us, timing.DEADLINE_US - max(spare_us, 0))
        self._prepare_packet()

    def _wait_for_sender(self, words: int) -> int:
        """How long the packet lay ready, at the least, or -1 if the sender never took it.

        Python cannot know how late it heard of time zero, but the sender's deadline is exact.
        """
        handed_us = ticks_us()
        waited_us = spare_us = 0
        while self._sender.tx_fifo() == words:
            if waited_us > timing.GUARD_SYMBOLS * config.SYMBOL_US:
                return -1
            spare_us = waited_us
            waited_us = ticks_diff(ticks_us(), handed_us)
        return spare_us

    def _prepare_packet(self) -> None:
        self._sensor.read_into(self._payload)
        self._packet.set_body(self._seq, self._payload)

    def _stop(self) -> None:
        self._listener.active(0)
        self._sender.active(0)
        self._oscillator.active(0)
        Pin(config.SWITCH_PIN, Pin.OUT, value=0)
        rp2.PIO(0).remove_program()
        rp2.PIO(1).remove_program()
        inbox, schedule = self._inbox, self._schedule
        print(f"frames={self._frames} late={self._late} slowest_us={self._slowest_us}")
        print(f"messages={inbox.messages} damaged={inbox.damaged}")
        print(f"subchannel={schedule.home} training={schedule.training}")
