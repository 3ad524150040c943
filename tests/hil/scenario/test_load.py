import contextlib
import tomllib

import numpy as np
import pytest

from hil._cli import main
from hil._errors import BadInput
from hil._scenario.keys import leaves
from hil._scenario.load import load, parse_assignments, presets
from hil._scenario.printing import to_toml


def with_set(*texts, source="paper-a"):
    return load(source, parse_assignments(texts))


def write(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def printed_by_init(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["init", *arguments])
    return stop.value.code, capsys.readouterr()


def test_later_layers_win_and_tables_merge(tmp_path):
    write(tmp_path / "a.toml", 'base = "paper-b"\nseed = 1\n[radar]\nrx = 20\nsymbols = 40')
    path = write(tmp_path / "sub/b.toml", 'base = "../a.toml"\n[radar]\nsymbols = 48')
    scenario = load(path, {"seed": 2, "comm.rx": 3, "radio.backend": "sim"}, backend="model")
    assert (scenario.radar.tx, scenario.radar.rx, scenario.radar.symbols) == (16, 20, 48)
    assert (scenario.seed, scenario.comm.rx, scenario.radio.backend) == (2, 3, "model")
    assert load(path, {"seed": 2}, seed=0).seed == 0


def test_a_path_is_relative_to_whatever_names_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "a/a.toml", '[channels]\nfile = "h.mat"')
    write(tmp_path / "b/b.toml", 'base = "../a/a.toml"\n[radio]\ncalibration = "calibrations"')
    scenario = with_set("network.keys=2024", source="b/b.toml")
    assert scenario.channels.file == str(tmp_path / "a/h.mat")
    assert scenario.radio.calibration == str(tmp_path / "b/calibrations")
    assert scenario.network.keys == str(tmp_path / "2024")


def test_a_base_that_comes_back_to_itself_is_refused(tmp_path):
    write(tmp_path / "a.toml", 'base = "b.toml"')
    with pytest.raises(BadInput, match=r"a\.toml, line 1: base: .* itself"):
        load(write(tmp_path / "b.toml", 'base = "a.toml"'))


def test_targets_can_be_edited_added_and_replaced():
    edited = with_set(
        "targets.0.angle_deg=-5", "targets[1].angle_deg=8", "targets.1.reflection=1-2i"
    )
    assert [target.angle_deg for target in edited.targets] == [-5, 8]
    assert edited.reflections[1] == 1 - 2j
    assert with_set("targets=[]").targets == ()
    assert load().targets[0].angle_deg == 30


def test_none_unsets_what_the_base_sets():
    scenario = with_set("channels.coherence_time_s=none", source="pluto-2x2")
    assert scenario.channels.coherence_time_s is None


def test_a_mapping_may_hold_numpy_values_and_dotted_keys():
    table = {"base": "paper-b", "radar": {"rx": np.int64(24)}, "comm.capacity": np.float32(3)}
    assert load(table) == with_set("radar.rx=24", "comm.capacity=3", source="Paper_B")


@pytest.mark.parametrize(
    ("assignment", "key", "expected"),
    [
        ("radio.carrier_hz=2.4e9", "carrier_hz", 2.4e9),
        ("radio.carrier_hz=2.4 GHz", "carrier_hz", 2.4e9),
        ("radio.carrier_hz=2,4ghz", "carrier_hz", 2.4e9),
        ("radio.carrier_hz=915 mhz", "carrier_hz", 915e6),
        ("radio.sample_rate_hz=4.1 MS/s", "sample_rate_hz", 4.1e6),
        ("radio.max_tx_gain_db=\N{MINUS SIGN}30 dB", "max_tx_gain_db", -30),
        ("radio.sync=FREE", "sync", "free"),
        ("radio.one_board=[Radar, comm-rx]", "one_board", ("radar", "comm_rx")),
        ("radio.background=False", "background", False),
        ("impairments.linewidth_hz=50 mHz", "linewidth_hz", 0.05),
        ("impairments.path_delay_ns=0.1 µs", "path_delay_ns", 100),
        ("impairments.array_phase_deg=30°", "array_phase_deg", 30),
        ("burst.age_s=2 min", "age_s", 120),
        ("comm.delay_symbols=1/32", "delay_symbols", 0.03125),
        ("radar.sampling=60%", "sampling", 0.6),
        ("radar.symbols=64.0", "symbols", 64),
    ],
)
def test_a_value_may_be_typed_as_people_do(assignment, key, expected):
    section = getattr(with_set(assignment), assignment.partition(".")[0])
    assert getattr(section, key) == expected


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("radar.smapling=0.5", r"radar\.smapling: unknown key; did you mean radar\.sampling\?"),
        ("capacity=3", r"did you mean comm\.capacity\?"),
        ("radio.carrier=1e9", r"did you mean radio\.carrier_hz\?"),
        ("radar.tx=2.5", r"radar\.tx: expected a whole number from 1 to 256, got 2\.5"),
        ("radar.tx=true", r"radar\.tx: .* got true"),
        ("radar.symbols=1000000000000", r"radar\.symbols: .* to 4096"),
        ("radar.sampling=0", r"radar\.sampling: expected a number above 0"),
        ("comm.capacity=nan", r"comm\.capacity: .* got nan"),
        ("targets.0.reflection=[inf, 0]", r"targets\.0\.reflection: .* got inf"),
        ("targets.0.reflection=[1e200, 0]", r"targets\.0\.reflection: the magnitude"),
        ("radio.carrier_hz=2.4", "the unit is Hz"),
        ("radio.carrier_hz=2,400 MHz", "ambiguous: write 2.400 or 2400"),
        ("radio.carrier_hz=2.4 dB", "unit that does not fit"),
        ("impairments.linewidth_hz=50 MHz", "from 0 to 100"),
        ("radio.backend=simm", r"did you mean sim\?"),
        ("radar=4", "radar: expected a table"),
        ("targets.3.angle_deg=1", r"the next is targets\.1"),
        ("targets.1.speed_deg_s=1", r"targets\.1: angle_deg is missing"),
        ("targets=[" + "{angle_deg=1}," * 65 + "]", "at most 64"),
        ("format=2", "format 2 is newer"),
        ("radar.tx", "expected KEY=VALUE"),
    ],
)
def test_a_bad_value_is_refused_with_its_key_and_cause(assignment, message):
    with pytest.raises(BadInput, match=message):
        with_set(assignment)


def test_an_unknown_preset_gets_the_nearest():
    with pytest.raises(BadInput, match=r"did you mean pluto-2x2\?"):
        load("pluto2x2")


@pytest.mark.parametrize(
    "value",
    [None, True, -1, 1, 1e-320, 10**400, "1e999", "a\0", '\\n"', "\udce9", 1j, [], [[1]], {"": 1}],
    ids=lambda value: ascii(value)[:10],
)
def test_an_odd_value_for_any_key_loads_or_is_bad_input(value):
    names = [name.replace(".N.", ".0.") for name, _ in leaves()]
    for name in [*names, "radar", "targets", "targets.0"]:
        with contextlib.suppress(BadInput):
            scenario = load({name: value})
            assert tomllib.loads(to_toml(scenario).encode().decode())["format"] == 1


@pytest.mark.parametrize("preset", presets())
def test_the_resolved_scenario_loads_back_equal_from_another_folder(preset, tmp_path):
    scenario = with_set("channels.file=été 'x'.mat", "targets.1.angle_deg=0.1", source=preset)
    text = to_toml(scenario)
    assert load(write(tmp_path / "resolved.toml", text)) == scenario
    assert f"# power = {scenario.radar_power}" in text
    assert "base" not in tomllib.loads(text)


@pytest.mark.parametrize("preset", presets())
def test_what_init_prints_is_the_preset(preset, tmp_path, capsys):
    code, printed = printed_by_init(capsys, preset)
    assert (code, printed.out.isascii()) == (0, True)
    assert load(write(tmp_path / "lab.toml", printed.out)) == load(preset)


def test_derived_values_follow_sizes_edited_after_init(tmp_path, capsys):
    text = printed_by_init(capsys)[1].out.replace("symbols = 32", "symbols = 64")
    scenario = load(write(tmp_path / "lab.toml", text))
    assert (scenario.radar_power, scenario.power_budget) == (16000, 64)


def test_every_key_that_init_comments_out_can_be_switched_on(tmp_path, capsys):
    lines = printed_by_init(capsys)[1].out.splitlines()
    switched = [line.removeprefix("# ") if line.split()[2:3] == ["="] else line for line in lines]
    assert load(write(tmp_path / "lab.toml", "\n".join(switched))).radar.power == 8000


def test_init_refuses_an_unknown_preset(capsys):
    code, printed = printed_by_init(capsys, "fmcomms")
    assert (code, printed.out) == (2, "")
    assert "Did you mean fmcomms5?" in printed.err


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("targets.0.speed_m_s", "3.6 km/h", 1),
        ("burst.seconds", "500 ms", 0.5),
        ("impairments.drift_ppm_s", "40 ppb/s", 0.04),
        ("impairments.dropouts_per_s", "0.1 /s", 0.1),
        ("impairments.wifi_duty", "5%", 0.05),
        ("impairments.compression_dbc", "-45 dBc", -45),
    ],
)
def test_the_keys_of_a_room_take_their_own_units(key, text, value):
    found = load("pluto-room", {key: text})
    for name in key.split("."):
        found = found[0] if name == "0" else getattr(found, name)
    assert found == pytest.approx(value)


@pytest.mark.parametrize(
    "key", ["targets.0.speed_m_s", "impairments.drift_ppm_s", "impairments.dropouts_per_s"]
)
def test_a_rate_is_not_taken_for_a_time(key):
    with pytest.raises(BadInput, match="unit that does not fit"):
        load("pluto-room", {key: "50 ms"})
