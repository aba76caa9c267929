"""The `[simulation]` table. Its defaults are the paper's parameters on a realistic radio."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from bsn_rx.model.table import Table


class SimulatedTag(Table):
    """How a tag really is, where the site file is wrong about it or does not list it."""

    id: int = Field(ge=1, le=65535)
    core: int | None = None
    training: int | None = Field(default=None, ge=0)
    subchannel: int | None = Field(default=None, ge=0)
    position_m: tuple[float, float, float] | None = None
    gain_db: float = Field(default=0.0, ge=-200, le=200)
    clock_error_ppm: float | None = Field(default=None, ge=-200_000, le=200_000)  # + is fast


class TagEvent(Table):
    """A tag whose first event is `join` is silent until then."""

    frame: int = Field(ge=0)
    tag: int
    action: Literal["reboot", "leave", "join"]


class Interferer(Table):
    """Another transmitter: around `frequency_hz` from the carrier, or filling one subchannel."""

    frequency_hz: float | None = None
    bandwidth_hz: float = Field(default=0.0, ge=0)  # 0 is a tone
    subchannel: int | None = Field(default=None, ge=0)
    power_dbm: float = Field(default=-15.0, ge=-200, le=100)
    position_m: tuple[float, float, float] | None = None  # by default 3 m from the first core
    diffuse: bool = False  # independent at every antenna, so that no array can null it
    chirp_s: float | None = Field(default=None, gt=0)  # sweeps the band in this time, as LoRa does
    burst_s: float | None = Field(default=None, gt=0)  # on for this long at a time
    on_share: float = Field(default=0.5, gt=0, le=1)  # of the time, with `burst_s`
    start_frame: int = Field(default=0, ge=0)
    stop_frame: int | None = Field(default=None, ge=0)

    @model_validator(mode="after")
    def _one_band(self) -> "Interferer":
        if (self.frequency_hz is None) == (self.subchannel is None):
            raise ValueError("give either `frequency_hz` or `subchannel`")
        if self.subchannel is not None and self.bandwidth_hz:
            raise ValueError("`bandwidth_hz` goes with `frequency_hz`, not with `subchannel`")
        if self.diffuse and self.subchannel is None and not self.bandwidth_hz:
            raise ValueError("a tone cannot be diffuse: give `bandwidth_hz`")
        if self.chirp_s and (self.diffuse or not self.bandwidth_hz):
            raise ValueError("`chirp_s` needs `bandwidth_hz`, and cannot be diffuse")
        if "on_share" in self.model_fields_set and not self.burst_s:
            raise ValueError("`on_share` needs `burst_s`")
        if self.stop_frame is not None and self.stop_frame <= self.start_frame:
            raise ValueError("`stop_frame` must come after `start_frame`")
        return self


class Outage(Table):
    """A core's transmitter stops, and then starts afresh."""

    core: int
    start_s: float = Field(ge=0)
    duration_s: float = Field(gt=0, le=3600)

    def covers(self, time_s: float) -> bool:
        return 0 <= time_s - self.start_s < self.duration_s


class Simulation(Table):
    sample_rate_hz: float | None = Field(default=None, gt=0)

    # Propagation
    path_loss_exponent: float = Field(default=2.1, ge=0, le=10)
    other_cell_exponent: float | None = Field(default=None, ge=0, le=10)
    rician_db: float = Field(default=10.0, ge=-200, le=200)
    coherence_frames: int = Field(default=1, ge=1)

    # Tags
    reflection_coefficients: tuple[float, float] = (0.47, -0.54)
    scattering_efficiency: float = Field(default=0.2, ge=0, le=1)
    square_wave: bool = True
    start_error_symbols: float = Field(default=0.01, ge=0, le=2)
    random_payloads: bool = False
    epc_share: float = Field(default=0.5, ge=0, le=1)  # of Gen2 replies; the rest have 16 bits
    detector_floor_dbm: float = Field(default=-60.0, ge=-300, le=0)
    command_loss: float = Field(default=0.0, ge=0, le=1)
    listen_asleep: bool = True

    # Tags' clocks. What is left out follows from the link's `clock_ppm`.
    clock_error_ppm: float | None = Field(default=None, ge=0, le=200_000)
    clock_wander_ppm: float | None = Field(default=None, ge=0, le=200_000)  # between packets
    clock_drift_ppm: float | None = Field(default=None, ge=0, le=1000)  # within one
    duty_error: float | None = Field(default=None, ge=0, le=0.4)
    late_start_symbols: float | None = Field(default=None, ge=0, le=8)

    # Carriers
    vary_carrier_phase: bool = True
    gap_depth_db: float = Field(default=60.0, ge=0, le=300)
    leakage_db: float = Field(default=-40.0, ge=-300, le=0)
    coupling_db: float = Field(default=-10.0, ge=-300, le=60)  # between cores, beyond path loss

    # Cores without a shared reference. The lists have a value for each core.
    oscillator_ppm: tuple[Annotated[float, Field(ge=-100, le=100)], ...] = ()
    start_s: tuple[Annotated[float, Field(ge=0, le=10)], ...] = ()
    steer: bool = True
    outages: tuple[Outage, ...] = ()

    # Receivers
    cfo_hz: float = 0.0
    phase_noise_hz: float = Field(default=0.0, ge=0)  # linewidth
    pll_dbc_per_hz: float | None = Field(default=None, ge=-300, le=-40)  # within the bandwidth
    pll_bandwidth_hz: float = Field(default=100e3, gt=0)
    iq_gain_db: float = Field(default=0.0, ge=-6, le=6)  # of Q over I
    iq_phase_deg: float = Field(default=0.0, ge=-45, le=45)
    antenna_phase_deg: float = Field(default=180.0, ge=0, le=180)
    noise_figure_db: float = Field(default=4.0, ge=-200, le=200)
    noise_corner_hz: float = Field(default=0.0, ge=0, le=1e10)
    noise_slope_db_per_decade: float = Field(default=20.0, gt=0, le=100)
    dc_dbfs: float = Field(default=-27.0, ge=-300, le=-6)
    full_scale_dbm: float | None = Field(default=None, ge=-200, le=100)
    bits: int = Field(default=16, ge=2, le=16)

    tags: tuple[SimulatedTag, ...] = ()
    events: tuple[TagEvent, ...] = ()
    interferers: tuple[Interferer, ...] = ()

    @model_validator(mode="after")
    def _own_oscillators(self) -> "Simulation":
        if (self.start_s or self.outages or not self.steer) and not self.oscillator_ppm:
            raise ValueError("`start_s`, `steer` and `outages` need `oscillator_ppm`")
        return self
