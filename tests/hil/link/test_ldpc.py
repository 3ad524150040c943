import numpy as np
import pytest

from hil._link.modem import ldpc
from tests.hil.link.link_model import binary_snr_db, noisy_codeword, parity_matrix


def test_the_reference_capacity_is_the_textbook_one():
    # At rate 1/2 the SNR of a real channel equals Eb/N0, whose limit is 0.187 dB.
    assert binary_snr_db(0.5) == pytest.approx(0.187, abs=0.003)


@pytest.mark.parametrize("lift", [68, 133, 516])
@pytest.mark.parametrize("rows", [4, 11, 34])
def test_codewords_are_systematic_and_pass_every_check(lift, rows):
    message = np.random.default_rng(lift).integers(2, size=16 * lift, dtype=np.uint8)
    sent = ldpc.encode(message, (14 + rows) * lift)
    word = np.r_[message[: 2 * lift], sent]
    assert np.array_equal(word[: len(message)], message)
    assert not np.any(parity_matrix(lift, len(word)) @ word.astype(int) % 2)


@pytest.mark.parametrize("lift", [68, 132, 516])
def test_no_two_checks_share_two_bits(lift):
    matrix = parity_matrix(lift, 50 * lift).astype(int)
    shared = matrix @ matrix.T
    shared.setdiag(0)
    assert shared.max() == 1


@pytest.mark.parametrize("rate", [0.2, 1 / 3, 0.5, 0.65, 0.75, 0.86])
def test_a_frame_decodes_1_db_from_capacity_and_not_at_it(rate):
    rng = np.random.default_rng(1)
    # Under 1/3 bits are only repeated, which costs 0.45 dB more at 0.2.
    for _ in range(6):
        message, soft = noisy_codeword(rng, 1284, rate, 1.0 if rate > 0.3 else 1.45)
        assert np.array_equal(ldpc.decode(soft, 1284)[0], message)
    assert ldpc.decode(noisy_codeword(rng, 1284, rate, 0.0)[1], 1284)[0] is None


def test_work_is_small_on_a_clean_word_and_on_a_hopeless_one():
    rng = np.random.default_rng(2)
    assert ldpc.decode(noisy_codeword(rng, 516, 0.6, 10)[1], 516)[1] <= 2
    found, iterations = ldpc.decode(noisy_codeword(rng, 516, 0.6, -3)[1], 516)
    assert found is None
    assert iterations <= 8


def test_the_decoder_agrees_with_the_ldpc_package():
    from ldpc import BpDecoder

    rng, lift = np.random.default_rng(3), 68
    cases = [noisy_codeword(rng, lift, 16 / 26, 0.6) for _ in range(40)]
    matrix = parity_matrix(lift, len(cases[0][1]))
    theirs = BpDecoder(
        matrix, error_rate=0.1, max_iter=80, bp_method="product_sum", input_vector_type="syndrome"
    )
    outcomes = []
    for message, soft in cases:
        hard = (soft < 0).astype(np.uint8)
        theirs.update_channel_probs(1 / (1 + np.exp(np.abs(soft.astype(float)))))
        other = hard ^ theirs.decode((matrix @ hard % 2).astype(np.uint8))
        mine, _ = ldpc.decode(soft, lift)
        outcomes.append([np.array_equal(found, message) for found in (mine, other[: 16 * lift])])
    mine, other = np.array(outcomes).T
    assert 0.2 < other.mean() < 0.9, "the test must lie where some words fail"
    assert np.mean(mine == other) >= 0.9
    assert mine.sum() >= other.sum() - 3
