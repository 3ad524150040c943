import io
import math

import pytest

from hil._reports.text import wording
from hil._reports.text.table import print_result
from hil._results import Result


def printed(methods, encoding="utf-8", limit_db=-6.0, **fields):
    file = io.TextIOWrapper(io.BytesIO(), encoding)
    print_result(Result(seed=0, backend="sim", scheme=2, methods=methods, **fields), limit_db, file)
    return file.buffer.getvalue().decode(encoding)


def cells(text, method):
    """Of every table, in order."""
    rows = [line.split()[1:] for line in text.splitlines() if line.startswith(f"{method} ")]
    return [cell for row in rows for cell in row]


def test_a_row_holds_the_figures_and_the_ratio_to_selfish(row):
    quiet = row(eip_predicted=0.0123, eip_measured=0.002, angles_deg=[-29.96])
    text = printed({"selfish": row(eip_measured=2.0), "cooperative": quiet})
    expected = ["3.00", "11.50", "2.00e-3", "-30.0", "1.00e-4", "0%", "0.0123"]
    assert cells(text, "cooperative") == [*expected, "0.040", "0.400", "-30.0"]
    assert "elected" not in text
    assert "<=" not in text
    assert "simulated" in text


def test_all_pulses_lead_and_a_selection_follows_with_its_share(row):
    sliding = {"share_of_blocks_used": 0.0018, "share_of_pulses_set_aside": 0.052}
    quiet = row(eip_measured=1e-3, eip_all_pulses=1.0, eip_all_pulses_floor=0.01, **sliding)
    text = printed({"selfish": row(eip_all_pulses=2.0, **sliding), "cooperative": quiet})
    assert cells(text, "cooperative")[2:6] == ["1.00", "-3.0", "0.0100", "5.2%"]
    assert "1.00e-3 -30.0 1.00e-4 0.18%" in " ".join(cells(text, "cooperative"))
    assert text.index("EIP, all pulses") < text.index("EIP, selected pulses")


def test_a_run_without_the_figure_for_all_pulses_never_claims_it(row):
    text = printed({"selfish": row(eip_all_pulses=None, eip_all_pulses_floor=None)})
    assert "EIP, selected pulses only" in text
    assert "EIP, all pulses" not in text
    assert "%" not in text


@pytest.mark.parametrize(("angles", "last"), [([30.0], ["-1.20", "30.0"]), ([], ["-1.20"])])
def test_a_tracked_run_states_its_file_its_lock_and_its_speeds(row, angles, last):
    tracked = row(
        lock_s=0.953,
        relocks=2,
        speeds_m_s=[-1.2],
        angles_deg=angles,
        goodput_bits_s=495478.0,
        share_of_words_in_error=0.074,
        recovery_error=None,
        recovery_error_nuclear=None,
        blocks_used=17133,
    )
    text = printed({"selfish": tracked}, offsets_ppm={"comm_tx": 1.0})
    assert cells(text, "selfish")[7:] == ["495", "7.4%", "0.95", "2", *last]
    assert "Pulses measured: 17133" in text
    assert "Blocks" not in text
    assert "none" not in text


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (0, "0%"),
        (1e-6, "<0.01%"),
        (0.0018, "0.18%"),
        (0.154, "15%"),
        (0.99999, "99.9%"),
        (1, "100%"),
    ],
)
def test_a_share_reads_as_none_or_all_only_if_it_is(share, text):
    assert wording.percent(share) == text


def test_an_eip_on_the_floor_reads_as_a_bound_and_rounding_error_as_zero(row):
    text = printed({"selfish": row(), "joint": row(eip_predicted=1e-31, eip_measured=1e-4)})
    assert cells(text, "joint")[2:7] == ["<=1.00e-4", "<=-40.0", "1.00e-4", "0%", "0"]
    assert "at or below the floor" in text


def test_there_is_no_ratio_to_a_selfish_that_is_itself_on_the_floor(row):
    assert "dB" not in printed({"selfish": row(eip_measured=1e-4), "joint": row()})


@pytest.mark.parametrize("all_pulses", [None, 4.56e-12, 7.77e-12])
@pytest.mark.parametrize("targets", [0, 1, 3, 64])
def test_the_widest_numbers_fit_80_columns_whole(row, targets, all_pulses):
    angles = [-89.0 + 2.5 * k for k in range(targets)]
    wide = row(
        eip_predicted=1.23e-17,
        eip_measured=4.56e-12,
        eip_floor=4.56e-12,
        rate_measured=1234.5,
        recovery_error=7.89e-11,
        recovery_error_nuclear=1.01e-11,
        angles_deg=angles,
        speeds_m_s=[-2.25] * targets,
        eip_all_pulses=all_pulses,
        goodput_bits_s=1e7,
        share_of_words_in_error=1e-5,
        share_of_blocks_used=0.0018,
    )
    text = printed({"selfish": row(eip_measured=1e6), "noncooperative": wide})
    assert max(map(len, text.splitlines())) <= 80
    figures = ["1.23e-17", "<=4.56e-12", "<=-173.4", "1234.50", "7.89e-11", "1.01e-11"]
    assert set(figures + [f"{a:.1f}" for a in angles]) <= set(text.replace(",", " ").split())


def test_missing_figures_are_dashes_and_exact_channels_say_so(row):
    blank = row(recovery_error=None, rate_measured=math.nan, angles_deg=[])
    text = printed({"selfish": row(), "joint": blank}, channel_nmse_db={"H": -300.0, "G1": -41.26})
    assert cells(text, "joint")[:2] == ["3.00", "-"]
    assert cells(text, "joint")[-3:] == ["-", "0.400", "none"]
    assert "H exact, G1 -41.3 dB" in text


def test_only_free_running_radios_report_timing_offsets_and_blocks(row):
    methods = {
        "selfish": row(timing_error_symbols=0.021, blocks_used=10, share_of_blocks_used=0.002),
        "joint": row(timing_error_symbols=0.016, blocks_used=8, share_of_blocks_used=0.0016),
    }
    text = printed(methods, offsets_ppm={"comm_tx": -36.07})
    for fact in ("0.016 to 0.021 symbols", "comm_tx -36.07 ppm", "8 to 10", "0.16 to 0.2%"):
        assert fact in text
    assert "Timing" not in printed(methods)


def test_a_full_share_of_blocks_is_written_out(row):
    assert "100%" in printed({"selfish": row()}, offsets_ppm={"comm_tx": 1.0})


def test_a_warning_stays_text_on_any_terminal():
    text = printed({}, "ascii", warnings=["[bold]caf\xe9[/x] \x1b[2J"])
    assert r"Warning: [bold]caf\xe9[/x] \x1b[2J" in text


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.0, "0"), (9.996, "10.0"), (0.009996, "0.0100"), (1234.5, "1234"), (2.5e7, "2.50e7")],
)
def test_numbers_keep_three_digits_across_a_power_of_ten(value, text):
    assert wording.number(value) == text


def test_inr_leads_and_is_marked_over_the_limit_and_at_its_floor(row):
    loud = row(inr_db=-5.9, inr_floor_db=-15.0, inr_lock_db=1.0, headroom=-0.2)
    quiet = row(inr_db=-15.0, inr_floor_db=-15.0, headroom=0.45, feedback_delay_s=0.33)
    text = printed({"selfish": loud, "cooperative": quiet}, air_time_s={"burst": 4, "locking": 1})
    assert (cells(text, "selfish")[0], cells(text, "cooperative")[0]) == ("!-5.9", "<=-15.0")
    assert {"!1.0", "-20%"} <= set(cells(text, "selfish"))
    assert {"45%", "0.33"} <= set(cells(text, "cooperative"))
    assert "limit of -6 dB" in text
    assert "Air time, 5.00 s: burst 4.00, locking 1.00." in text
    assert max(map(len, text.splitlines())) <= 80
    assert "I/N" not in printed({"selfish": row()})


def test_the_loss_stands_beside_inr_and_the_marks_follow_the_scenarios_limit(row):
    tracked = {"inr_worst_db": -9.0, "share_over_limit": 0.02, "sensitivity_loss_db": 0.31}
    found = {"share_detected": 0.9, "false_targets": 2, "angle_rmse_deg": 1.234}
    text = printed({"noncooperative": row(inr_db=-12.0, **tracked, **found)}, limit_db=-10.0)
    expected = ["-12.0", "!-9.0", "2.0%", "0.3", "3.00", "11.50", "90%", "2", "1.23"]
    assert cells(text, "noncooperative")[:9] == expected
    assert "limit of -10 dB" in text
    assert max(map(len, text.splitlines())) <= 80


@pytest.mark.parametrize(
    "missed", [{"share_detected": 0.0}, {"angles_deg": [], "reflections": []}], ids=["sim", "real"]
)
def test_a_target_that_was_missed_has_no_recovery_error(row, missed):
    text = printed({"selfish": row(**missed)})
    assert cells(text, "selfish").count("missed") == 2
    assert "0.040" not in text
