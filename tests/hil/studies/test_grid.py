"""From --vary to checked points."""

import pytest

from hil._jobs.sweep import default_folder
from hil._studies.axes import parse_axes, split_values
from hil._studies.trial import trial_seed
from tests.hil.studies.tools import OPTIONS, command, small_grid


@pytest.mark.parametrize(
    ("text", "items"),
    [
        ("1, 2,3", ["1", "2", "3"]),
        ("[1,2],[3]", ["[1,2]", "[3]"]),
        ("[{a=1,b=[2,3]}],[]", ["[{a=1,b=[2,3]}]", "[]"]),
        ('"a,\\",[",\'b,\\\',c', ['"a,\\",["', "'b,\\'", "c"]),
    ],
)
def test_values_are_split_at_top_level_commas_only(text, items):
    assert split_values(text) == items


def test_values_are_toml_and_paths_stay_text():
    flags, files = parse_axes(["design.robust=true,false", "channels.file=1.5,2"])
    assert flags.values == (True, False)
    assert files.values == ("1.5", "2")


def test_the_grid_holds_every_combination_and_varied_keys_win():
    grid = small_grid("comm.capacity=3,5", "radar.rx=2,4,6")
    found = [(point.scenario.comm.capacity, point.scenario.radar.rx) for point in grid.points]
    assert found == [(c, rx) for c in (3, 5) for rx in (2, 4, 6)]
    assert [point.labels for point in grid.points] == found


def test_derived_defaults_follow_a_varied_size():
    grid = small_grid("radar.symbols=8,16")
    assert [point.scenario.power_budget for point in grid.points] == [8, 16]


def test_each_scheme_gets_the_methods_that_apply_to_it():
    one, two = small_grid("scheme=1,2", methods=None).points
    assert set(two.methods) - set(one.methods) == {"partial"}
    one, two = small_grid("scheme=1,2", methods=["partial", "joint"]).points
    assert (one.methods, two.methods) == (("joint",), ("partial", "joint"))


def test_a_list_of_tables_can_be_varied():
    grid = small_grid("targets=[{angle_deg=5}],[{angle_deg=5},{angle_deg=-40}]")
    assert [len(point.scenario.targets) for point in grid.points] == [1, 2]
    assert grid.points[1].labels == ("[{angle_deg = 5}, {angle_deg = -40}]",)


def test_a_value_with_a_unit_is_labelled_by_its_number():
    assert small_grid("radio.carrier_hz=2.4GHz,9e8").values(0) == [2.4e9, 9e8]


def test_sweeps_with_neighbouring_seeds_share_no_trial():
    seeds = [trial_seed(seed, trial) for seed in range(20) for trial in range(50)]
    assert len(set(seeds)) == len(seeds)
    assert max(seeds) < 10**15, "a spreadsheet keeps 15 digits"


def test_the_default_folder_is_the_same_only_for_the_same_sweep():
    grids = [
        small_grid(),
        small_grid("comm.capacity=4,12"),
        small_grid(methods=["selfish"]),
        small_grid(settings={"seed": 1}),
    ]
    folders = [default_folder("paper-a", grid) for grid in grids]
    assert len(set(folders)) == len(grids)
    assert default_folder("paper-a", small_grid()) == folders[0]
    assert default_folder("../x/..", small_grid()).parent.name == "sweeps"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--vary", "radar.samplng=0.5"], "did you mean radar.sampling"),
        (["--vary", "radar.sampling=0.5,1.5"], "radar.sampling=1.5"),
        (["--vary", "radar.sampling=0.5,nan"], "radar.sampling"),
        (["--vary", "radar.sampling=0.5,lots"], "lots"),
        (["--vary", "radar.sampling"], "expected KEY=V1,V2"),
        (["--vary", "radar.sampling="], "a value is missing"),
        (["--vary", "radar.sampling=0.4,,0.6"], "a value is missing"),
        (["--vary", "radar.sampling=0.5,0.50"], "the same scenario"),
        (["--vary", "seed=1", "--vary", "seed=2"], "given twice"),
        (["--vary", "radar=1,2"], "expected a table"),
        (["--vary", "targets=[{angle_deg=1},"], "targets"),
        (["--vary", "radar.tx=2,9"], "radar.symbols"),
        (["--vary", "channels.file=absent.npz"], "absent.npz"),
        (["--vary", "seed=" + ",".join(map(str, range(10_001)))], "10001 points"),
        (["--method", "partial"], "not one of scheme 1's"),
        (["--trials", "0"], "--trials"),
        (["--trials", "99999999999"], "--trials"),
        (["--workers", "0"], "--workers"),
        (["--scheduler", ""], "tcp://HOST:PORT"),
        (["--scheduler", "nonsense"], "tcp://HOST:PORT"),
        (["--scheduler", "nonsense", "--workers", "2"], "leave it out"),
    ],
)
def test_bad_input_exits_2_before_anything_is_written(
    arguments, words, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    assert command("sweep", *OPTIONS, *arguments) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
