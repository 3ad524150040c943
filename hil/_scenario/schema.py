"""Every key of a scenario, with its type, range, default and meaning.

A key whose default is None follows from the others; `Scenario`'s properties give the value in use.
"""

import math
from typing import Annotated, Literal

from msgspec import Meta, Struct

FORMAT = 1
MAX_ANTENNAS = 256
MAX_SYMBOLS = 4096
MAX_SPEED_M_S = 20
"""The radar takes whatever is slower than this for an echo."""
CUSTOMARY_INR_LIMIT_DB = -6.0
"""What `share_over_limit` is counted against where `design.inr_limit_db` is not set."""

Backend = Literal["model", "sim", "iio-sim", "iio"]
RadioModel = Literal["generic", "pluto", "pluto-2r2t", "ad9361", "fmcomms5"]
RadioRole = Literal["radar", "comm_tx", "comm_rx"]
Antennas = Annotated[int, Meta(ge=1, le=MAX_ANTENNAS)]
Positive = Annotated[float, Meta(ge=1e-30, le=1e30)]
Level = Annotated[float, Meta(ge=-300, le=20)]
Rate = Annotated[float, Meta(ge=0.1, le=1e5)]
Metres = Annotated[float, Meta(ge=0, le=100)]
Point = tuple[Metres, Metres, Metres]
Turn = Annotated[float, Meta(ge=-360, le=360)]
Material = Literal["plasterboard", "brick", "concrete", "wood", "glass", "metal"]
Snr = Annotated[float, Meta(ge=0, le=70)]
TxGain = Annotated[float, Meta(ge=-89.75, le=0)]
RxGain = Annotated[float, Meta(ge=-10, le=73)]

PAPER_REFLECTION = 0.2 + 0.1j


def _doc(text: str) -> Meta:
    return Meta(description=text)


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of the scenario file."""


class Radar(Section, frozen=True):
    """The MIMO radar: half-wavelength uniform linear arrays."""

    tx: Annotated[Antennas, _doc("transmit antennas")] = 4
    rx: Annotated[Antennas, _doc("receive antennas")] = 8
    symbols: Annotated[int, Meta(ge=1, le=MAX_SYMBOLS), _doc("L, symbols in a pulse")] = 32
    sampling: Annotated[
        Annotated[float, Meta(gt=0, le=1)] | None,
        _doc("p, share of samples kept; default 0.5, or in Scheme II enough to connect the mask"),
    ] = None
    power: Annotated[Positive | None, _doc("rho squared; default 1000 L / tx")] = None
    path_loss_db: Annotated[float, Meta(ge=-60, le=150), _doc("loss to a target and back")] = 30.0
    snr_db: Annotated[
        float,
        Meta(ge=-40, le=100),
        _doc("sets the noise: this far below the echo of a target of reflection 0.2+0.1j"),
    ] = 25.0
    noise_var: Annotated[Positive | None, _doc("sigma_R squared; default from snr_db")] = None
    waveforms: Annotated[
        str | None, _doc("read S, as (tx, L), from .npy, .npz or .mat; default random orthonormal")
    ] = None


class Comm(Section, frozen=True):
    """The MIMO communication link."""

    tx: Annotated[Antennas, _doc("transmit antennas")] = 8
    rx: Annotated[Antennas, _doc("receive antennas")] = 4
    capacity: Annotated[float, Meta(gt=0, le=1e4), _doc("C, bits per symbol")] = 12.0
    power_budget: Annotated[Positive | None, _doc("P_t, summed over the block; default L")] = None
    symbol_power: Annotated[
        Positive | None, _doc("limit on one symbol's power; the DAC is then scaled to fit it")
    ] = None
    noise_var: Annotated[Positive, _doc("sigma_C squared")] = 0.01
    rate_ratio: Annotated[
        float,
        Meta(ge=1 / 64, le=64),
        _doc("comm over radar symbol rate; on waveforms it needs shared sync"),
    ] = 1.0
    delay_symbols: Annotated[
        float, Meta(ge=-16, le=16), _doc("send the block this late on purpose, to study timing")
    ] = 0.0


class Target(Section, frozen=True):
    """A simulated target: a far-field reflector, or a person in a room."""

    angle_deg: Annotated[
        Annotated[float, Meta(ge=-90, le=90)] | None,
        _doc("from broadside, positive to the left; needed unless path_m is set"),
    ] = None
    reflection: Annotated[
        tuple[float, float] | None,
        _doc("[real, imaginary]; by default the targets share the power of one 0.2+0.1j"),
    ] = None
    speed_deg_s: Annotated[float, Meta(ge=-90, le=90), _doc("how fast the angle moves")] = 0.0
    speed_m_s: Annotated[
        float,
        Meta(ge=-MAX_SPEED_M_S, le=MAX_SPEED_M_S),
        _doc("towards the radar; along path_m it is the top speed, and 0 stands for 1.2"),
    ] = 0.0
    path_m: Annotated[
        tuple[tuple[Metres, Metres], ...],
        _doc("in a room: the points [x, y] that a person walks between, to and fro"),
    ] = ()
    rcs_m2: Annotated[
        Annotated[float, Meta(ge=1e-6, le=100)] | None,
        _doc("in a room: the cross-section; default a person's 0.73, or a 0.3 m plate's"),
    ] = None


class Room(Section, frozen=True):
    """A simulated room with physical gains, in place of drawn channels, leakage and clutter."""

    file: Annotated[
        str | None, _doc("a sampled room, .npz or .mat; replaces the measures and the targets")
    ] = None
    start_s: Annotated[
        Annotated[float, Meta(ge=0, le=1e5)] | Literal["drawn"],
        _doc("where in the walks a run begins; drawn: anywhere, by the seed"),
    ] = 0.0
    size_m: Annotated[Point | None, _doc("[x, y, height] of a room from its measures")] = None
    radar_m: Annotated[Point | None, _doc("between the radar's arrays; it faces along x")] = None
    comm_tx_m: Annotated[Point | None, _doc("the middle of comm TX's array")] = None
    comm_rx_m: Annotated[Point | None, _doc("the middle of comm RX's array")] = None
    radar_gap_m: Annotated[
        Metres, _doc("from the radar's TX array, on the right, to its RX array")
    ] = 0.5
    radar_above_m: Annotated[
        float, Meta(ge=-100, le=100), _doc("from its TX array up to its RX array; the gap may be 0")
    ] = 0.0
    comm_tx_turn_deg: Annotated[Turn, _doc("comm TX's broadside, from x towards y")] = 0.0
    comm_rx_turn_deg: Annotated[Turn, _doc("comm RX's broadside, likewise")] = 0.0
    walls: Annotated[Material, _doc("their material, by ITU-R P.2040")] = "plasterboard"
    floor: Annotated[Material, _doc("that of the floor and the ceiling")] = "concrete"
    thickness_m: Annotated[float, Meta(ge=1e-3, le=2), _doc("of walls, floor and ceiling")] = 0.12

    @property
    def in_use(self) -> bool:
        return self.file is not None or self.size_m is not None

    @property
    def from_measures(self) -> bool:
        return self.file is None and self.size_m is not None


class Channels(Section, frozen=True):
    """The simulated channels H, G1 and G2."""

    file: Annotated[
        str | None, _doc("read H, G1, G2 from .npz or .mat; a time series gives one set a cycle")
    ] = None
    subcarriers: Annotated[
        tuple[int, int, int] | None,
        _doc("for a .npy of (time, subcarrier, rx, tx): which stand for H, G1 and G2"),
    ] = None
    h_var: Annotated[Positive, _doc("variance of H's entries, when drawn")] = 1.0
    g1_var: Annotated[Positive, _doc("variance of G1's entries, radar to comm RX")] = 0.1
    g2_var: Annotated[Positive, _doc("variance of G2's entries, comm TX to radar")] = 0.1
    jitter_var: Annotated[
        float, Meta(ge=0, le=0.1), _doc("sigma_alpha squared, phase jitter between two radios")
    ] = 1e-3
    coherence_time_s: Annotated[
        Positive | None, _doc("channels drift to a correlation of 0.5 in this time; default still")
    ] = None
    delay_spread_ns: Annotated[
        float, Meta(ge=0, le=1000), _doc("rms, of each link and the clutter; exponential profile")
    ] = 0.0


class Pilots(Section, frozen=True):
    """Sounding."""

    length: Annotated[int, Meta(ge=2, le=65536), _doc("symbols in each orthogonal pilot")] = 256
    in_model: Annotated[
        bool, _doc("the model backend estimates from pilots too, instead of knowing the channels")
    ] = False


class Design(Section, frozen=True):
    """The transmit design."""

    methods: Annotated[
        tuple[str, ...], _doc("those to run when none is asked for; default the scheme's")
    ] = ()
    robust: Annotated[bool, _doc("design for the error of the G2 estimate")] = True
    starts: Annotated[int, Meta(ge=1, le=1000), _doc("masks that a joint design starts from")] = 1
    refresh: Annotated[bool, _doc("design anew in each cycle, and during a tracked burst")] = True
    timing_window_symbols: Annotated[
        Annotated[float, Meta(ge=0, le=4)] | None,
        _doc("space-time protects against timing errors this large; default by radio.sync"),
    ] = None
    inr_db: Annotated[
        Annotated[float, Meta(ge=-60, le=60)] | None,
        _doc("spend no more power than brings the predicted I/N to this; default: the least EIP"),
    ] = None
    inr_limit_db: Annotated[
        Annotated[float, Meta(ge=-60, le=60)] | None,
        _doc("the link gives way to keep every quarter second's I/N under this; default: C first"),
    ] = None


class Burst(Section, frozen=True):
    """What is sent and captured to measure one design."""

    blocks: Annotated[
        int, Meta(ge=4, le=4096), _doc("different comm blocks (shared sync, model)")
    ] = 32
    repeats: Annotated[
        int, Meta(ge=1, le=1024), _doc("times each is captured; lowers the EIP floor")
    ] = 16
    passes: Annotated[
        int, Meta(ge=3, le=256), _doc("vernier passes, about one aligned block each (free sync)")
    ] = 6
    seconds: Annotated[
        float, Meta(ge=0.1, le=1e5), _doc("each method's time on the air after lock (tracked sync)")
    ] = 2.0
    age_s: Annotated[float, Meta(ge=0, le=1e5), _doc("wait between sounding and burst")] = 0.0
    pause_s: Annotated[float, Meta(ge=0, le=1e5), _doc("wait between cycles")] = 0.0


class Fusion(Section, frozen=True):
    """The fusion center."""

    method: Annotated[Literal["auto", "nuclear"], _doc("how the matrix is completed")] = "auto"
    rank: Annotated[
        Annotated[int, Meta(ge=1, le=MAX_ANTENNAS)] | None, _doc("default: chosen from the data")
    ] = None
    blocks: Annotated[int, Meta(ge=1, le=256), _doc("pulses forwarded and completed")] = 4
    false_alarm: Annotated[
        Annotated[float, Meta(ge=1e-12, le=0.5)] | None,
        _doc("the chance of a false target in one search; default: each detector's own"),
    ] = None


class Uris(Section, frozen=True):
    """Where the real radios are. A node that spans several radios takes a list."""

    radar: Annotated[
        str | tuple[str, ...], _doc("the radar's radio, as ip:ADDRESS or usb:BUS.DEVICE")
    ] = ()
    comm_tx: Annotated[str | tuple[str, ...], _doc("the comm transmitter's radio")] = ()
    comm_rx: Annotated[str | tuple[str, ...], _doc("the comm receiver's radio")] = ()


class FixedGains(Section, frozen=True):
    """Gains to use in place of those that would be found."""

    radar_tx: Annotated[TxGain | None, _doc("a fixed gain, in steps of 0.25 dB")] = None
    comm_tx: Annotated[TxGain | None, _doc("likewise")] = None
    radar_rx: Annotated[RxGain | None, _doc("a fixed gain, in whole dB")] = None
    comm_rx: Annotated[RxGain | None, _doc("likewise")] = None


class Radio(Section, frozen=True):
    """The radios and their limits."""

    backend: Annotated[Backend, _doc("model, sim, iio-sim or iio")] = "sim"
    sync: Annotated[
        Literal["shared", "free", "tracked"],
        _doc("shared: one clock and trigger; free: neither; tracked: free, streaming and steered"),
    ] = "shared"
    model: Annotated[
        RadioModel, _doc("generic (sim only), pluto, pluto-2r2t, ad9361, fmcomms5")
    ] = "generic"
    one_board: Annotated[tuple[RadioRole, ...], _doc("nodes that sit on the same board")] = ()
    carrier_hz: Annotated[float, Meta(ge=70e6, le=6e9), _doc("the shared carrier")] = 2.45e9
    sample_rate_hz: Annotated[float, Meta(ge=521e3, le=61.44e6), _doc("converter rate")] = 2e6
    oversampling: Annotated[int, Meta(ge=4, le=16), _doc("samples in a symbol")] = 4
    max_tx_gain_db: Annotated[
        float, Meta(ge=-89.75, le=0), _doc("no transmitter is ever set above this")
    ] = -20.0
    radar_snr_db: Annotated[
        Snr | None, _doc("raise the radar until a receiver hears this; default: to -20 dB gain")
    ] = None
    comm_snr_db: Annotated[
        Snr | None, _doc("raise comm TX until comm RX hears this; default: to -20 dB gain")
    ] = None
    cabled: Annotated[bool, _doc("the radios are joined by cables, not antennas")] = False
    attenuation_db: Annotated[
        Annotated[float, Meta(ge=0, le=200)] | None,
        _doc("cabled rigs: the least loss from any TX port to any RX port"),
    ] = None
    calibration: Annotated[str, _doc("folder that `hil calibrate` writes and runs read")] = (
        "calibrations"
    )
    background: Annotated[
        bool, _doc("capture the scene without targets first, and subtract it")
    ] = True
    background_cycles: Annotated[
        Annotated[int, Meta(ge=1, le=10**7)] | None,
        _doc("capture the background anew after this many cycles; default never"),
    ] = None
    auto_calibrate: Annotated[
        bool, _doc("a run with no calibration that fits makes one first, if an operator can")
    ] = False
    link_mb_s: Annotated[
        Rate | None, _doc("what the link to a radio sustains, for streams; default by radio.model")
    ] = None
    pace: Annotated[
        Annotated[float, Meta(ge=0.01, le=100)] | None,
        _doc("simulated radios wait for nobody: seconds of air in a second; default virtual time"),
    ] = None
    uris: Uris = Uris()
    gains_db: FixedGains = FixedGains()

    @property
    def real(self) -> bool:
        """Whether the radios are real, so that nobody knows the truth."""
        return self.backend == "iio"

    @property
    def clock_pace(self) -> float | None:
        """Seconds of air in one second. None on virtual time.

        Real radios keep their own, but those at this host's ports may be `hil air`'s, at `pace`.
        """
        if not self.real:
            return self.pace
        radar = (
            self.uris.radar if isinstance(self.uris.radar, str) else "".join(self.uris.radar[:1])
        )
        return self.pace if self.pace and radar.startswith("ip:127.0.0.1:") else 1.0


class Impairments(Section, frozen=True):
    """Faults of the simulated radios and room. -300 dB is off."""

    oscillator_ppm: Annotated[
        float, Meta(ge=0, le=50), _doc("each oscillator is off by up to this")
    ] = 25.0
    linewidth_hz: Annotated[
        float, Meta(ge=0, le=100), _doc("random walk of each oscillator's phase, at the carrier")
    ] = 0.0
    phase_noise_deg: Annotated[float, Meta(ge=0, le=10), _doc("rms, of each LO")] = 0.0
    dc_offset_dbfs: Annotated[Level, _doc("at each ADC")] = -300.0
    lo_leakage_dbfs: Annotated[Level, _doc("carrier that leaks from each transmitter")] = -300.0
    iq_image_db: Annotated[Level, _doc("image from IQ imbalance, TX and RX")] = -300.0
    array_phase_deg: Annotated[
        float, Meta(ge=0, le=180), _doc("fixed error of each channel, up to this")
    ] = 0.0
    array_gain_db: Annotated[float, Meta(ge=0, le=6), _doc("likewise")] = 0.0
    phase_jumps: Annotated[
        bool, _doc("RX2 is inverted, a retune draws new phases, and RX gain steps them")
    ] = False
    leakage_db: Annotated[Level, _doc("radar TX to RX, on the scale of H")] = -40.0
    clutter_db: Annotated[Level, _doc("echo of the room, on the scale of H")] = -300.0
    delay_samples: Annotated[
        float, Meta(ge=0, le=32), _doc("each node's TX and RX delay, up to this")
    ] = 6.0
    path_delay_ns: Annotated[float, Meta(ge=0, le=1000), _doc("each link's, up to this")] = 40.0
    wifi_duty: Annotated[
        float, Meta(ge=0, le=0.9), _doc("share of time with a 20 MHz wide burst of 0.2 to 2 ms")
    ] = 0.0
    wifi_db: Annotated[float, Meta(ge=-20, le=70), _doc("its density over the noise's")] = 25.0
    tone_db: Annotated[
        float,
        Meta(ge=-300, le=70),
        _doc("a steady tone in the band, over the noise in it"),
    ] = -300.0
    drift_ppm_s: Annotated[float, Meta(ge=0, le=5), _doc("each crystal ramps by up to this")] = 0.0
    lo_drift_deg_s: Annotated[
        float, Meta(ge=0, le=90), _doc("a radio's TX LO against its own RX LO")
    ] = 0.0
    ripple_db: Annotated[
        float, Meta(ge=0, le=3), _doc("peak to peak in each channel, one cycle in 2.5 MHz")
    ] = 0.0
    skew_ns: Annotated[float, Meta(ge=0, le=100), _doc("between a radio's channels")] = 0.0
    compression_dbc: Annotated[
        float,
        Meta(ge=-300, le=-15),
        _doc("third-order distortion at the pilots' power"),
    ] = -300.0
    host_delay_s: Annotated[
        float, Meta(ge=0, le=2), _doc("virtual time that a host takes to act on a capture")
    ] = 0.0
    dropouts_per_s: Annotated[
        float, Meta(ge=0, le=10), _doc("underflows and overflows of each stream")
    ] = 0.0
    link_mb_s: Annotated[
        Rate | None, _doc("what the link to each radio really carries, either way")
    ] = None
    stalls_per_s: Annotated[
        float, Meta(ge=0, le=10), _doc("how often each streaming node freezes")
    ] = 0.0
    stall_s: Annotated[float, Meta(ge=0, le=10), _doc("how long each stall lasts")] = 0.5


class Network(Section, frozen=True):
    """For nodes that are started by hand, on this or other hosts."""

    coordinator: Annotated[
        str | None, _doc("tcp://HOST:PORT where `hil run` waits for the nodes")
    ] = None
    air: Annotated[str | None, _doc("tcp://HOST:PORT where `hil air` serves the medium")] = None
    keys: Annotated[str | None, _doc("folder from `hil keys`; needed beyond loopback")] = None
    timeout_s: Annotated[
        float, Meta(ge=0.5, le=600), _doc("silence after which a node is lost and a lease ends")
    ] = 5.0
    join_s: Annotated[float, Meta(ge=1, le=86400), _doc("wait for nodes to join or rejoin")] = 60.0


class Scenario(Section, frozen=True):
    """One experiment."""

    format: Annotated[int, _doc("version of this file's format")] = FORMAT
    scheme: Annotated[Literal[1, 2], _doc("1: sub-sample in time; 2: random matched filters")] = 1
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1), _doc("the same seed gives the same result")] = 0
    record: Annotated[bool, _doc("keep the IQ captures, for `hil replay`")] = True
    record_limit_mb: Annotated[
        float, Meta(ge=0, le=1e7), _doc("with --cycles, record no further cycle past this size")
    ] = 40.0
    radar: Radar = Radar()
    comm: Comm = Comm()
    targets: Annotated[tuple[Target, ...], Meta(max_length=64)] = (Target(angle_deg=30.0),)
    room: Room = Room()
    channels: Channels = Channels()
    pilots: Pilots = Pilots()
    design: Design = Design()
    burst: Burst = Burst()
    fusion: Fusion = Fusion()
    radio: Radio = Radio()
    impairments: Impairments = Impairments()
    network: Network = Network()

    @property
    def mask_shape(self) -> tuple[int, int]:
        return self.radar.rx, self.radar.symbols if self.scheme == 1 else self.radar.tx

    @property
    def sampling(self) -> float:
        if self.radar.sampling is not None:
            return self.radar.sampling
        rows, columns = self.mask_shape
        return 0.5 if self.scheme == 1 else max(0.5, (rows + columns - 1) / (rows * columns))

    @property
    def radar_power(self) -> float:
        return self.radar.power or 1000 * self.radar.symbols / self.radar.tx

    @property
    def power_budget(self) -> float:
        return self.comm.power_budget or float(self.radar.symbols)

    @property
    def inr_limit_db(self) -> float:
        """The I/N that results are judged by, whether or not it binds the designs."""
        limit_db = self.design.inr_limit_db
        return CUSTOMARY_INR_LIMIT_DB if limit_db is None else limit_db

    @property
    def path_gain(self) -> float:
        """gamma, as an amplitude."""
        return math.pow(10, -self.radar.path_loss_db / 20)

    @property
    def radar_noise_var(self) -> float:
        radar = self.radar
        echo = abs(self.path_gain * PAPER_REFLECTION) ** 2 * self.radar_power * radar.tx
        return radar.noise_var or echo / radar.symbols * math.pow(10, -radar.snr_db / 10)

    @property
    def reflections(self) -> tuple[complex, ...]:
        return tuple(
            PAPER_REFLECTION / math.sqrt(len(self.targets))
            if target.reflection is None
            else complex(*target.reflection)
            for target in self.targets
        )
