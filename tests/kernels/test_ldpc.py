from itertools import accumulate

import numpy as np
import pytest
from gnuradio.arraysync import _kernels
from gnuradio.arraysync.links.nr_pusch.ldpc import LIFTINGS, LdpcCode

from support.nr import belief_propagation


def noisy(code, columns, snr_db, blocks):
    rng, snr = np.random.default_rng(code.lifting), 10 ** (snr_db / 10)
    message = rng.integers(2, size=(blocks, code.message_columns, code.lifting), dtype=np.uint8)
    sent = 1 - 2.0 * code.encode(message, columns)
    llrs = 2 * (snr * sent + np.sqrt(snr) * rng.standard_normal(sent.shape))
    llrs[:, :2] = 0
    return message, llrs.astype(np.float32)


def plain_min_sum(edges, llrs, iterations):
    """The kernel's arithmetic, on one codeword."""

    def box_plus(a, b):
        return np.minimum(a, b) - (np.minimum(a + b, 88) - np.minimum(abs(a - b), 88)) // 4

    beliefs = np.rint(np.clip(32 * llrs, -1023, 1023)).astype(int)
    rows = [edges[edges[:, 0] == row] for row in range(edges[-1, 0] + 1)]
    places = [(r[:, 1:2], (np.arange(llrs.shape[1]) + r[:, 2:]) % llrs.shape[1]) for r in rows]
    messages = [0] * len(rows)
    for _ in range(iterations):
        for r, place in enumerate(places):
            inputs = beliefs[place] - messages[r]
            sizes, signs = np.minimum(abs(inputs), 1023), np.where(inputs < 0, -1, 1)
            before, after = (
                list(accumulate(sizes, box_plus)),
                list(accumulate(sizes[::-1], box_plus)),
            )
            others = [after[-2], *map(box_plus, before[:-2], after[-3::-1]), before[-2]]
            messages[r] = np.array(others) * signs * signs.prod(axis=0)
            beliefs[place] = inputs + messages[r]
    return beliefs < 0


@pytest.mark.parametrize("graph", [1, 2])
def test_codewords_meet_every_check_at_every_lifting_size(graph):
    assert len(LIFTINGS) == 51
    for lifting in LIFTINGS:
        code = LdpcCode(graph, lifting)
        message = np.random.default_rng(0).integers(2, size=(1, code.message_columns, lifting))
        word = code.encode(message, code.columns)[0]
        checks = np.zeros((code.columns - code.message_columns, lifting), int)
        rows, columns, shifts = code.edges.T
        np.add.at(
            checks, rows, word[columns[:, None], (shifts[:, None] + np.arange(lifting)) % lifting]
        )
        assert not (checks % 2).any() and (word[: code.message_columns] == message).all()


@pytest.mark.parametrize(
    ("graph", "lifting", "columns"), [(1, 7, 68), (2, 36, 52), (1, 104, 26), (2, 64, 19)]
)
def test_it_equals_plain_numpy_before_it_converges(instruction_set, graph, lifting, columns):
    code = LdpcCode(graph, lifting)
    _, llrs = noisy(code, columns, -6 if columns > 50 else 1, 1)
    bits, decoded = code.decode(llrs, 3)
    edges = code.edges[code.edges[:, 0] < columns - code.message_columns]
    assert (bits[0] == plain_min_sum(edges, llrs[0], 3)[: code.message_columns]).all()
    assert not decoded[0]


@pytest.mark.parametrize(("graph", "lifting"), [(1, 2), (2, 15), (1, 384), (2, 208)])
def test_it_corrects_errors_whatever_the_size_of_the_llrs(instruction_set, graph, lifting):
    code = LdpcCode(graph, lifting)
    message, llrs = noisy(code, code.columns, 3, 3)
    llrs[1] = (1 - 2.0 * code.encode(message, code.columns)[1]) * np.inf
    llrs[2, 5] = np.nan
    bits, decoded = code.decode(llrs)
    assert decoded.all() and (bits == message).all()


def test_silence_is_not_the_codeword_of_zeros(instruction_set):
    assert not LdpcCode(2, 11).decode(np.zeros((1, 52, 11), np.float32))[1][0]


@pytest.mark.parametrize(
    ("graph", "lifting", "columns", "snr_db"), [(2, 16, 52, -3.4), (1, 16, 35, 3.2)]
)
def test_it_is_within_three_tenths_of_a_decibel_of_belief_propagation(
    graph, lifting, columns, snr_db
):
    code = LdpcCode(graph, lifting)
    edges = code.edges[code.edges[:, 0] < columns - code.message_columns]
    message, llrs = noisy(code, columns, snr_db, 150)
    exact = belief_propagation(edges, llrs, 40)[:, : code.message_columns] < 0
    bits, decoded = code.decode(noisy(code, columns, snr_db + 0.3, 150)[1])
    lost = (~decoded | (bits != message).any(axis=(1, 2))).mean()
    assert 0.03 < (reference := (exact != message).any(axis=(1, 2)).mean()) < 0.3
    assert lost <= reference


@pytest.mark.parametrize(
    "edges",
    [
        [[0, 0, 0], [0, 3, 0]],
        [[0, 0, 0], [0, 1, 4]],
        [[0, 1, 0], [0, 1, 1]],
        [[0, 0, 0]],
        [[-1, 0, 0], [0, 1, 0]],
    ],
)
def test_a_graph_that_does_not_fit_is_refused(edges):
    with pytest.raises(ValueError, match="edge"):
        _kernels.decode_ldpc(np.zeros((1, 3, 4), np.float32), np.array(edges), 1, 1, 1)
