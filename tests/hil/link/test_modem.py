import hashlib

import numpy as np
import pytest
from scipy.special import logsumexp

from hil._link import modem
from hil._link.modem import WORD_BYTES, Loading, ldpc, qam, receiver
from hil._link.modem.harq import increments
from hil._net import calls
from tests.hil.link.link_model import binary_snr_db, decode_frame, gaussian, spread_snr

BLOCKS = 240
SNR = spread_snr(np.random.default_rng(0))


def random_words(rng, count):
    return rng.integers(255, size=(count, WORD_BYTES), dtype=np.uint8)


def through(rng, loading, frame, words, snr=SNR, ruined=0, blocks=BLOCKS):
    """The arguments of `decode_frame`, with the first blocks ruined."""
    noise_var = np.ones((blocks, 1)) / np.maximum(snr, 1e-9)
    noise_var[:ruined] = 1e6
    sent = modem.encode_frame(loading, blocks, frame, words)
    return loading, frame, sent + gaussian(rng, *sent.shape) * noise_var**0.5, noise_var


def full(rng, loading, blocks=BLOCKS):
    return random_words(rng, modem.words_in(loading, blocks))


@pytest.mark.parametrize("depth", qam.DEPTHS)
def test_qam_is_gray_and_of_unit_power(depth):
    levels = qam.levels(depth)
    labels = np.argsort(levels)
    assert np.all(np.bitwise_count(labels[1:] ^ labels[:-1]) == 1)
    assert 2 * np.mean(levels**2) == pytest.approx(1)
    assert levels.mean() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("depth", qam.DEPTHS)
def test_soft_bits_follow_bayes_and_carry_the_predicted_information(depth):
    rng, count, snr = np.random.default_rng(depth), 20_000, 10 ** (0.5 * depth - 0.3)
    bits = rng.integers(2, size=(depth, count), dtype=np.uint8)
    heard = qam.modulate(bits) + gaussian(rng, count).real / snr**0.5
    soft = qam.demodulate(depth, heard, np.full(count, 1 / snr))

    every = np.array(list(np.ndindex((2,) * depth)), np.uint8).T
    log_p = -snr * (heard[:500] - qam.modulate(every)[:, None]) ** 2
    exact = [logsumexp(log_p[b == 0], axis=0) - logsumexp(log_p[b == 1], axis=0) for b in every]
    np.testing.assert_allclose(soft[:, :500], np.clip(exact, -16, 16), atol=2e-3)

    measured = 2 * (depth - np.logaddexp(0, soft * (2.0 * bits - 1)).sum() / count / np.log(2))
    assert qam.information(depth, np.array(snr)) == pytest.approx(measured, abs=0.06)
    assert 2 * qam.knowledge(soft) / count == pytest.approx(measured, abs=0.06)
    assert 0.88 < measured / np.log2(1 + snr) < 1


def test_qpsk_carries_the_binary_input_capacity_twice():
    snr = np.array(10 ** (binary_snr_db(0.7) / 10))
    assert qam.information(1, snr) == pytest.approx(1.4, abs=0.003)


def test_loading_grows_with_snr_and_shrinks_with_each_margin():
    snr = np.r_[0, -1e-18, 10 ** np.linspace(-3, 5, 62)]
    loading = modem.load_bits(snr)
    assert np.all(np.diff(loading.bits.astype(int)) >= 0)
    assert set(loading.bits) == {0, 2, 4, 6, 8, 10, 12}
    room = modem.words_in(loading, BLOCKS)
    assert 0 < room * 8 * WORD_BYTES < BLOCKS * np.log2(1 + snr).sum()
    assert modem.words_in(modem.load_bits(snr, margin_db=3), BLOCKS) < room
    assert modem.words_in(modem.load_bits(snr, spare=0.3), BLOCKS) < room


@pytest.mark.parametrize("seed", range(16))
def test_any_loading_decodes_within_its_margins(seed):
    rng = np.random.default_rng(seed)
    modes, blocks = rng.choice([32, 64, 128]), int(rng.integers(100, 300))
    snr = 10 ** ((-6 + 3 * seed - rng.uniform(0, 2 * seed + 1, modes)) / 10)
    loading = modem.load_bits(snr, margin_db=1, spare=0.1)
    words = full(rng, loading, blocks)
    frame = int(rng.integers(2**40))
    heard = through(rng, loading, frame, words, snr * 10**-0.1, blocks // 10, blocks)
    found, failed = decode_frame(*heard)
    assert len(words)
    assert (failed, found.tobytes()) == (0, words.tobytes())


@pytest.mark.parametrize("count", [0, 1, 7])
def test_a_frame_that_is_not_full_gives_only_its_words(count):
    rng, loading = np.random.default_rng(0), modem.load_bits(SNR)
    words = random_words(rng, count)
    found, failed = decode_frame(*through(rng, loading, 5, words))
    assert (failed, found.shape, found.tobytes()) == (0, words.shape, words.tobytes())


@pytest.mark.parametrize(("fill", "count"), [(0, None), (255, None), (0, 0)])
def test_symbols_are_white_and_of_unit_power_whatever_the_words(fill, count):
    loading = modem.load_bits(np.r_[0, 0, np.logspace(-0.5, 3.5, 14)])
    words = np.full((modem.words_in(loading, BLOCKS), WORD_BYTES), fill, np.uint8)[:count]
    z = np.concatenate([modem.encode_frame(loading, BLOCKS, f, words) for f in range(40)])
    limit = 4 / len(z) ** 0.5
    assert np.abs(z.mean(axis=0)).max() < limit
    assert np.abs(z.conj().T @ z / len(z) - np.eye(16)).max() < limit
    assert np.abs(z.T @ z / len(z)).max() < 1.5 * limit
    for lag in (1, BLOCKS):
        assert np.abs(z[lag:].conj().T @ z[:-lag] / len(z)).max() < limit


@pytest.mark.parametrize(("snr", "blocks"), [(np.zeros(8), BLOCKS), (SNR, 3), (SNR, 0)])
def test_a_frame_too_small_for_a_word_is_still_filled(snr, blocks):
    rng, loading = np.random.default_rng(0), modem.load_bits(snr)
    heard = through(rng, loading, 0, random_words(rng, 0), snr, blocks=blocks)
    assert modem.words_in(loading, blocks) == 0
    assert np.all(modem.encode_frame(loading, blocks, 0, random_words(rng, 0)))
    found, failed = decode_frame(*heard)
    assert (len(found), failed) == (0, 0)
    rx = modem.Receiver()
    assert (rx.decode(*heard).failed, rx.wanted) == (0, {})


@pytest.mark.filterwarnings("error")
def test_samples_that_are_not_finite_are_erased_and_no_noise_is_no_trouble():
    rng, loading = np.random.default_rng(0), modem.load_bits(SNR)
    words = full(rng, loading)
    heard, noise_var = modem.encode_frame(loading, BLOCKS, 0, words), np.zeros((BLOCKS, 64))
    heard[0], heard[1], heard[2:5] = np.nan, np.inf, 9
    noise_var[2], noise_var[3], noise_var[4] = np.nan, np.inf, -1
    assert np.array_equal(decode_frame(loading, 0, heard, noise_var)[0], words)


def test_a_burst_that_nobody_noticed_is_erased():
    rng, loading = np.random.default_rng(0), modem.load_bits(SNR)
    words = full(rng, loading)
    _, _, heard, noise_var = through(rng, loading, 1, words)
    heard[:13] += gaussian(rng, 13, 64) * (100 * noise_var[:13]) ** 0.5
    assert np.array_equal(decode_frame(loading, 1, heard, noise_var)[0], words)


def test_nothing_comes_of_noise_silence_or_another_frame():
    rng, loading = np.random.default_rng(0), modem.load_bits(SNR)
    words = full(rng, loading)
    _, _, heard, noise_var = through(rng, loading, 1, words)
    for wrong in (heard, 0 * heard, gaussian(rng, *heard.shape)):
        found, failed = decode_frame(loading, 2, wrong, noise_var)
        assert (len(found), failed) == (0, len(words))


def test_a_wrong_codeword_fails_the_crc(monkeypatch):
    rng, loading = np.random.default_rng(0), modem.load_bits(SNR)
    words, encode = full(rng, loading), ldpc.encode
    monkeypatch.setattr(
        ldpc, "encode", lambda bits, n: encode(bits ^ (np.arange(len(bits)) == 99), n)
    )
    assert decode_frame(*through(rng, loading, 1, words))[1] == len(words)


def test_a_frame_with_too_little_information_is_not_even_tried(monkeypatch):
    rng, loading = np.random.default_rng(0), modem.load_bits(SNR)
    words = full(rng, loading)
    monkeypatch.delattr(ldpc, "decode")
    assert decode_frame(*through(rng, loading, 1, words, ruined=80))[1] == len(words)


def test_misuse_is_named():
    rng, loading = np.random.default_rng(0), modem.load_bits(SNR)
    with pytest.raises(ValueError, match="at most"):
        modem.encode_frame(loading, BLOCKS, 0, random_words(rng, 99))
    with pytest.raises(ValueError, match="even"):
        modem.encode_frame(Loading(np.array([3]), 0.5), BLOCKS, 0, random_words(rng, 0))
    with pytest.raises(ValueError, match=r"\(blocks, 64\)"):
        decode_frame(loading, 0, gaussian(rng, 64, BLOCKS), np.ones(1))
    with pytest.raises(ValueError, match="finite"):
        modem.load_bits(np.array([np.nan]))


@pytest.mark.parametrize("ruined", [40, 70, 110])
def test_repairs_cost_about_what_was_ruined_and_can_be_repaired_themselves(ruined):
    rng, loading, rx = np.random.default_rng(1), modem.load_bits(SNR, 0, 0), modem.Receiver()
    first = full(rng, loading)
    assert rx.decode(*through(rng, loading, 0, first, ruined=ruined)).failed == len(first)
    count = rx.wanted[0]
    assert 0.8 < count / (len(first) * ruined / BLOCKS) < 1.4

    second = np.r_[increments(0, first, range(count + 1)), full(rng, loading)][: len(first)]
    assert not len(rx.decode(*through(rng, loading, 1, second, ruined=30)).words)
    third = increments(1, second, range(100, 100 + rx.wanted[1] + 1))
    decoded = rx.decode(*through(rng, loading, 2, third, 2 * SNR))
    assert np.array_equal(decoded.words, np.r_[second[count + 1 :], first])
    assert (decoded.failed, rx.wanted) == (0, {})


def test_the_receiver_holds_few_frames_and_no_ruined_one(monkeypatch):
    monkeypatch.setattr(receiver, "MAX_HELD", 3)
    rng, loading, rx = np.random.default_rng(1), modem.load_bits(SNR), modem.Receiver()
    for frame, ruined in enumerate([80, 80, 80, 80, 220]):
        rx.decode(*through(rng, loading, frame, full(rng, loading), ruined=ruined))
    assert list(rx.wanted) == [1, 2, 3]


def test_the_margin_settles_where_a_fifth_of_the_frames_fail():
    rng, rx, failed = np.random.default_rng(1), modem.Receiver(), []
    for frame in range(110):
        loading = modem.load_bits(SNR, rx.margin_db, 0)
        words = full(rng, loading, 80)
        heard = through(rng, loading, frame, words, SNR / 10**0.25, blocks=80)
        failed.append(rx.decode(*heard).failed > 0)
    assert all(failed[:8])
    assert np.mean(failed[-60:]) == pytest.approx(0.2, abs=0.1)


def test_loadings_and_results_can_be_messages():
    loading = modem.load_bits(SNR)
    back = calls._decode(*calls._encode(loading), Loading)
    assert (back.rate, back.bits.tolist()) == (loading.rate, loading.bits.tolist())
    decoded = receiver.Decoded(random_words(np.random.default_rng(0), 2), 3)
    assert np.array_equal(
        calls._decode(*calls._encode(decoded), receiver.Decoded).words, decoded.words
    )


def test_what_goes_on_the_air_is_frozen():
    """Recordings hold these symbols. If this fails, they no longer replay."""
    loading = Loading(np.array([0, 2, 4, 6, 8, 10, 12]), 0.3)
    words = np.frombuffer(hashlib.shake_128(b"").digest(2 * WORD_BYTES), np.uint8).reshape(2, -1)
    symbols = modem.encode_frame(loading, BLOCKS, 7, words)
    rounded = np.round(1000 * symbols.view(float)).astype("<i2").tobytes()
    repair = increments(7, np.tile(words, (9, 1)), [3]).tobytes()
    assert hashlib.sha256(rounded + repair).hexdigest()[:16] == "9999bd287f52b614"
