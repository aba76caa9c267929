"""An RP2040 as far as the firmware uses one: it answers the stand-in modules' calls.

Python takes no time here except at those calls, each of which costs `call_us`.
"""

from collections import defaultdict

import numpy as np

from tests.hardware.pio import CYCLE, JOINED_DEPTH, Machine, Wire

PIO0_BASE, SM0_CLKDIV, SM_STRIDE = 0x50200000, 0xC8, 0x18
INSTRUCTIONS_PER_BLOCK = 32
# The timer wraps 30 ms into every test.
FIRST_TICK = (1 << 30) - 30_000


class Chip:
    def __init__(
        self,
        envelope_pin,
        edges_s,
        end_s,
        *,
        crystal_ppm=0.0,
        celsius=21.5,
        call_us=60,
        wake_us=0,
        hold_up=None,
        skip=(0, 0),
        shortcuts=True,
    ):
        """The envelope rises at `edges_s[0]`. `hold_up` is when Python stops, and for how long.

        `wake_us` passes between a word's arrival and the return of the call that waited for it.
        `skip` is when the timers leap ahead, and how far: a silence too long to emulate.
        """
        self.envelope_pin, self.edges_s, self.end_s = envelope_pin, edges_s, end_s
        self.crystal, self.celsius = 1 + crystal_ppm * 1e-6, celsius
        self.call_us, self.hold_up, self.shortcuts = call_us, hold_up, shortcuts
        self.wake_us, self.skip = wake_us, skip
        self.wires, self.machines = defaultdict(Wire), {}
        self.now, self.started = 0, False
        self.noise = np.random.default_rng(0)

    def answer(self, name, *arguments):
        if self.started and name != "read_u16":
            self.now += self.call_us * self.microsecond
        return getattr(self, name)(*(value for value in arguments if value is not None))

    def edges(self, pin):
        return np.array(self.wires[pin].edges) / self.second

    def catch_up(self):
        for index in sorted(self.machines):  # the oscillator comes before the sender that reads it
            self.machines[index].run(self.now)

    def freq(self, hz):
        self.hz, self.microsecond = hz, hz * CYCLE // 10**6
        self.second = hz * CYCLE * self.crystal
        self.wires[self.envelope_pin].edges = [
            round(edge * self.second / CYCLE) * CYCLE for edge in self.edges_s
        ]

    def elapsed_us(self):
        skipped_s = self.skip[1] if self.now > self.skip[0] * self.second else 0
        return self.now // self.microsecond + round(skipped_s * 1e6)

    def ticks_us(self):
        return (FIRST_TICK + self.elapsed_us()) % (1 << 30)

    def ticks_ms(self):
        return (FIRST_TICK + self.elapsed_us() // 1000) % (1 << 30)

    def read_u16(self):
        volts = 0.706 - 0.001721 * (self.celsius - 27)
        code = round(volts / 3.3 * 4095 + self.noise.normal(0, 0.5))
        return code << 4 | code >> 8

    def write(self, address, value):
        index, rest = divmod(address - PIO0_BASE - SM0_CLKDIV, SM_STRIDE)
        assert 0 <= index < 4 and rest == 0 and value >> 16 and value & 0xFF == 0
        self.catch_up()
        self.machines[index].divider = value >> 8

    def drive(self, pin, level):
        self.wires[pin].drive(self.now, level)

    def load(self, index, settings):
        divider = self.hz * CYCLE // (settings["freq"] or self.hz)
        assert CYCLE <= divider < 1 << 24
        self.machines[index] = Machine(settings, self.wires, divider, self.shortcuts)
        block = [machine for at, machine in self.machines.items() if at // 4 == index // 4]
        assert sum(len(machine.opcodes) for machine in block) <= INSTRUCTIONS_PER_BLOCK

    def remove_programs(self, block):
        assert not any(m.active for at, m in self.machines.items() if at // 4 == block)

    def active(self, index, on):
        self.catch_up()
        self.machines[index].active, self.machines[index].time = on, self.now

    def get(self, index):
        self.started, machine = True, self.machines[index]
        assert machine.settings["fifo_join"] == "rx"
        machine.run(self.now)
        if not machine.received:
            machine.run(round(self.end_s * self.second), stop_on_word=True)
            self.now = max(self.now, machine.time) + self.wake_us * self.microsecond
        if not machine.received:
            return "interrupt"
        if self.hold_up and self.now >= self.hold_up[0] * self.second:
            self.now += round(self.hold_up[1] * self.second)
            self.hold_up = None
            machine.run(self.now)
        return machine.received.popleft()

    def put(self, index, words):
        self.catch_up()
        machine = self.machines[index]
        machine.state.transmit_fifo.extend([words] if isinstance(words, int) else words)
        assert machine.settings["fifo_join"] == "tx"
        assert len(machine.state.transmit_fifo) <= JOINED_DEPTH, "put() would block"

    def tx_fifo(self, index):
        self.catch_up()
        return len(self.machines[index].state.transmit_fifo)

    def rx_fifo(self, index):
        self.machines[index].run(self.now)
        return len(self.machines[index].received)
