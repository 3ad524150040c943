"""A tracked burst from first to last: lock, stay on the air, and sum up."""

from collections.abc import Iterator
from contextlib import ExitStack, closing

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from hil._errors import NodeFailure
from hil._loop.context import Context
from hil._loop.radios import Radios
from hil._loop.steps import Measurement, Sending, Setup, Sounding
from hil._modes.tracked.burst import TrackedBurst
from hil._modes.tracked.comm_rx import TrackedCommRx
from hil._modes.tracked.comm_tx import TrackedCommTx
from hil._modes.tracked.designs import Designs
from hil._modes.tracked.findings import WALKER_SHARE, causes, costly, walker_bound
from hil._modes.tracked.layout import stream_layout
from hil._modes.tracked.messages import Baseline
from hil._modes.tracked.radar import TrackedRadar
from hil._modes.tracked.schedule import follow
from hil._modes.tracked.sending import Transfer
from hil._modes.tracked.tally import Tally
from hil._modes.tracked.targets.echo_model import EchoModel
from hil._modes.tracked.targets.fusion import Pulses, TrackedFusion
from hil._modes.tracked.targets.recovery import RecoveryMeter
from hil._modes.tracked.targets.reflector import moving_response
from hil._modes.tracked.tuning import USUAL_LOCK_S
from hil._nodes.causes import Cause
from hil._nodes.messages import (
    CommReport,
    KeptSamples,
    Plan,
    RadarReport,
    Reception,
    Reference,
)
from hil._nodes.protection import GAVE_WAY
from hil._nodes.radar import RadarNode
from hil._nodes.radio_node import RadioNode
from hil._threads import JobThread
from hil._types import Complex


class _Age(Struct):
    seconds: float


class _Clock(Struct):
    """The room's time at the burst's first pulse, and the share by which its medium was late."""

    start_s: float = 0.0
    overrun: float = 0.0


class TrackedMode:
    """Bursts as streams, which comm TX keeps in step with the radar."""

    streams = True

    def listen_alone(self, radios: Radios, setup: Setup, sounding: Sounding) -> Reference:
        return radios.listen_alone()

    def measure(
        self,
        radios: Radios,
        setup: Setup,
        sounding: Sounding,
        plan: Plan,
        reference: Reference,
        sending: Sending | None,
    ) -> Measurement:
        with ExitStack() as stack:
            transfer = None
            if not plan.power:
                stack.enter_context(radios.link_off())
                if (walk_s := radios.context.room.walk_time_s()) is not None:
                    radios.context.room.rewind(walk_s + USUAL_LOCK_S)
            elif sending is not None:
                transfer = stack.enter_context(closing(Transfer(sending, plan.method)))
            try:
                return _stream(radios, setup, sounding, plan, reference, transfer, stack)
            except BaseException as error:
                if transfer and not transfer.inbox.done:
                    error.add_note(f"{plan.method}: {transfer.shortfall()}.")
                raise

    def moving_reflector(self, radios: Radios, S: Complex, seconds: float) -> tuple[Complex, float]:
        scenario = radios.context.scenario
        model = EchoModel(scenario, np.ones(scenario.mask_shape, bool), S)
        return moving_response(model, watch(radios, seconds))


def watch(radios: Radios, seconds: float) -> Iterator[Pulses]:
    """The pulses of the radar alone, streaming, with every entry of its matrix kept."""
    ask = radios.context.clients.ask
    radios.send("radar", RadarNode.send_pulses)
    radios.hear("radar", "pulse", RadarNode.find_own_pulse)()
    ask("radar", TrackedRadar.begin_watching).result()
    for _ in range(stream_layout(radios.context.scenario).frames(seconds)):
        if (pulses := ask("radar", TrackedRadar.watch).result()) is not None:
            yield pulses
    ask("radar", RadioNode.stop_receiving).result()


def _stream(
    radios: Radios,
    setup: Setup,
    sounding: Sounding,
    plan: Plan,
    reference: Reference,
    transfer: Transfer | None,
    stack: ExitStack,
) -> Measurement:
    context, estimates, method = radios.context, sounding.estimates, plan.method
    scenario, ask = context.scenario, context.clients.ask
    layout = stream_layout(scenario)
    designs = Designs(context, setup.S, plan, estimates, transfer is not None)
    tapes = {
        role: stack.enter_context(
            closing(context.journal.tape(role, method, radios.gains.rx(role)))
        )
        for role in ("radar", "comm_rx")
    }
    baseline = _begin(context, setup, sounding, designs)
    designs.learn_noise(baseline)
    tally = Tally(
        method, layout, baseline, scenario.inr_limit_db, RecoveryMeter(setup.S, scenario.scheme)
    )
    screen = stack.enter_context(closing(JobThread()))
    burst = TrackedBurst(context, designs, tally, tapes, transfer, screen)
    with context.journal.streaming():
        follow(burst, context)
        burst.trouble.note_medium(context.room, burst.trouble.blocks["radar"] * layout.frame_s)
        context.room.wait(0.0)
        radios.quiet()
    burst.end()
    if transfer:
        transfer.finish()
    clock = _Clock(burst.start_s, burst.trouble.overrun)
    clock = context.journal.maybe("clock", _Clock, lambda: clock) or _Clock()
    tally.start_s, burst.trouble.overrun = clock.start_s, clock.overrun
    for role in tapes:
        ask(role, RadioNode.stop_receiving).result()
    spectra = {role: ask(role, RadioNode.last_spectrum).result() for role in tapes}
    if burst.span is None:
        raise NodeFailure("radar: the burst ended before any pulse was measured")
    whole = all(tape.whole for tape in tapes.values())
    tapes["radar"].whole = tapes["comm_rx"].whole = whole
    tapes["radar"].keep(burst.span)
    tapes["comm_rx"].keep(None)
    total, frames = tally.total, max(tally.total.frames, 1)
    gave_way = bool(tally.limits[GAVE_WAY])
    _warn(context, burst, designs, whole, gave_way)
    power = total.spent / frames
    if (
        power
        and not gave_way
        and (text := costly(scenario, setup.S, plan, estimates, power, designs.estimates))
    ):
        context.warnings.add("costly", text)

    interference = total.interference(baseline)
    if text := walker_bound(scenario, burst.first_plan, setup.S, burst.trouble, interference):
        context.warnings.add(Cause.WALKER, text)
    reception = Reception(
        timing_error=(total.timing_squared / max(total.measurements, 1)) ** 0.5,
        blocks=total.pulses - total.flagged,
        share=1 - total.set_aside,
        spectrum=spectra["radar"],
    )
    lock_s = burst.span[0] / round(scenario.radio.sample_rate_hz)
    comm = CommReport(
        total.bits / (burst.link_pulses * layout.symbols),
        Reception(blocks=total.deliveries * layout.pulses, spectrum=spectra["comm_rx"]),
    )
    if transfer and burst.transfer_s:
        comm.goodput_bits_s = 8 * (transfer.inbox.size or 0) / burst.transfer_s
        comm.share_of_words_in_error = transfer.share_in_error
    values = np.vstack([some.values[some.clean] for some in burst.first])
    targets = ask("fusion", TrackedFusion.targets, clock.start_s).result()
    return Measurement(
        plan=replace(
            burst.first_plan,
            eip=total.predicted / frames,
            capacity=total.capacity / frames,
            power=total.spent / frames,
        ),
        estimates=designs.estimates,
        reference=reference,
        radar=RadarReport(
            interference,
            reception,
            interference,
            total.set_aside,
            lock_s,
            burst.lock.relocks,
            tally.locking.interference(baseline).inr_db if tally.locking.freedom else None,
            burst.lock.feedback_delay_s,
            burst.trouble.headroom(scenario),
        ),
        comm=comm,
        kept=KeptSamples(
            values[: scenario.fusion.blocks] - baseline.background, baseline.noise_var
        ),
        targets=targets,
        mover_errors=tally.recovery.errors(),
        moments=tally.moments(),
        series=tally.series(burst.link_pulses),
        inr_worst_db=tally.window.worst_db,
        share_over_limit=tally.window.share_over,
        limits={limit: count / frames for limit, count in tally.limits.items()},
        busy_s={role: each.busy_s() for role, each in burst.trouble.clocks.items()},
    )


def _begin(context: Context, setup: Setup, sounding: Sounding, designs: Designs) -> Baseline:
    ask, links, S = context.clients.ask, sounding.links, setup.S
    design, mask, estimates = designs.first, designs.plan.mask, designs.estimates
    context.watcher.stage(
        f"{designs.plan.method}: {'locking' if designs.plan.power else 'listening'}"
    )
    context.air_time.doing("locking" if designs.plan.power else "burst")
    context.room.wait(0.0)  # In virtual time, both streams then start after every capture.
    ask(
        "comm_tx", TrackedCommTx.begin_stream, design, links["G2"].offset, links["G2"].delays
    ).result()
    offset, tones = links["G1"].offset, any(link.tone for link in links.values())
    ask("comm_rx", TrackedCommRx.begin_stream, S, design, estimates, offset, tones).result()
    baseline = ask("radar", TrackedRadar.begin_stream, mask, design, estimates, tones).result()
    age = context.journal.fact(
        "background-age", _Age, lambda: _Age(context.room.time_s() - (sounding.background_s or 0))
    )
    background = None if sounding.background_s is None else baseline.background
    known = context.scenario, mask, S, setup.array, background, age.seconds
    ask("fusion", TrackedFusion.follow, *known).result()
    context.room.overrun_s()
    return baseline


def _warn(
    context: Context, burst: TrackedBurst, designs: Designs, recorded: bool, gave_way: bool
) -> None:
    method, warnings = designs.plan.method, context.warnings
    if burst.trouble.scatter("radar") > WALKER_SHARE:
        warnings.withdraw(Cause.FAST_ROOM)  # Sounding is too short to tell a walker from drift.
    for subject, text in causes(context.scenario, burst.trouble).items():
        if not (gave_way and subject == Cause.FADES):
            warnings.add(subject, text)
    if designs.stale:
        warnings.add(
            "stale",
            f"{method} kept an old design at {designs.stale} of {designs.refreshes} refreshes. "
            f"At the last of them, {designs.refusal}.",
        )
    if not recorded:
        warnings.add(
            "unrecorded",
            f"The burst of {method} was too long to record, or the disk too slow, so it cannot "
            "be replayed. The start of each stream is kept. A higher record_limit_mb allows up "
            "to 1 GiB for each receiver.",
        )
