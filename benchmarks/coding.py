"""The LDPC decoder beside two peers, on the same blocks through the same noise, and a whole coded link."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import scipy.sparse
import scipy.special

import linksim
from benchmarks.timing import Sample, installed, interleave, table
from linksim.link.coding.decoder import MAX_CHANNEL_LLR, STEPS_PER_LLR, decode_blocks
from linksim.link.coding.encoder import encode_blocks
from linksim.link.coding.graphs import base_graphs
from linksim.link.coding.rate_matching import layout_of
from linksim.link.coding.sizes import CORE_ROWS, equal_blocks, graph_number

# By the data bits of a block at rate 1/2: the Eb/N0 in dB at which Sionna's default decoder loses one or two
# blocks in ten, and the blocks to send.
CASES = {1024: (1.3, 400), 8448: (1.02, 48)}
# The batch on which Sionna is fastest, and a scale at which min-sum loses about as few blocks as Sionna.
SIONNA_BATCH = 8
MIN_SUM_SCALE = 0.72
# A peer that loses more than this share of the blocks has hardly decoded.
MOST_LOST = 0.9
ITERATIONS = 20
CLEAN_DB = 4.0


@dataclass(frozen=True)
class Received:
    """Blocks at rate 1/2, as QPSK through Gaussian noise. ``data`` and ``llrs`` are ``[block, bit]``."""

    data: np.ndarray
    llrs: np.ndarray

    @classmethod
    def draw(cls, data_bits: int, count: int, ebn0_db: float) -> "Received":
        rng = np.random.default_rng(1)
        # One block more, since kernels read a little past the last.
        bits = rng.integers(0, 2, (count + 1, 2 * data_bits), np.int8)
        sent = encode_blocks(_blocks(data_bits, count), bits.ravel()).reshape(bits.shape)[:count]
        sinr = 10 ** (ebn0_db / 10)
        llrs = 2 * sinr * (1 - 2 * sent) + 2 * np.sqrt(sinr) * rng.standard_normal(sent.shape)
        return cls(bits[:count, :data_bits], llrs.astype(np.float32))

    def lost_blocks(self, decoded: np.ndarray) -> int:
        return int((decoded != self.data).any(axis=1).sum())


def _blocks(data_bits: int, count: int) -> np.ndarray:
    return equal_blocks(np.arange(count) * 2 * data_bits, data_bits, 2 * data_bits)


def linksim_decoder(received: Received, iterations: int) -> Callable[[], np.ndarray]:
    """It starts from LLRs in its own steps, as the demapper gives them."""
    count, data_bits = received.data.shape
    blocks = _blocks(data_bits, count)
    steps = np.rint(STEPS_PER_LLR * received.llrs).clip(-MAX_CHANNEL_LLR, MAX_CHANNEL_LLR)
    llrs = np.pad(steps.ravel(), (0, 64)).astype(np.int8)
    return lambda: decode_blocks(blocks, llrs, iterations)[: steps.size].reshape(count, -1)[:, :data_bits]


def sionna_decoder(received: Received) -> Callable[[], np.ndarray]:
    """Sionna's default: sum-product with a flooding schedule. Its min-sum and layered forms are no faster."""
    import torch
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    data_bits = received.data.shape[1]
    decoder = LDPC5GDecoder(LDPC5GEncoder(data_bits, 2 * data_bits), num_iter=ITERATIONS, device="cpu")
    # Sionna takes the logarithm of P(1)/P(0).
    logits = torch.from_numpy(-received.llrs)
    return lambda: torch.cat([decoder(part) for part in logits.split(SIONNA_BATCH)]).numpy()


def ldpc_decoder(received: Received) -> Callable[[], np.ndarray]:
    """The C++ decoder of the ``ldpc`` package, which takes any sparse matrix, and works one edge at a time.

    Its scaled min-sum with a serial schedule is three times as fast as its sum-product, and loses no more
    than its flooding min-sum does in the same time. It is given each block's syndrome and probabilities.
    """
    import ldpc

    data_bits = received.data.shape[1]
    checks = _checks(data_bits)
    punctured = checks.shape[1] - received.llrs.shape[1]
    llrs = np.pad(received.llrs.astype(float), ((0, 0), (punctured, 0)))
    decided = (llrs < 0).astype(np.uint8)
    inputs = list(zip(scipy.special.expit(-abs(llrs)), (checks @ decided.T % 2).T.copy(), strict=True))
    decoder = ldpc.BpDecoder(
        checks,
        error_rate=0.1,  # Each block replaces it.
        max_iter=ITERATIONS,
        bp_method="minimum_sum",
        ms_scaling_factor=MIN_SUM_SCALE,
        schedule="serial",
        input_vector_type="syndrome",
    )

    def flips(chances: np.ndarray, syndrome: np.ndarray) -> np.ndarray:
        decoder.update_channel_probs(chances)
        return decoder.decode(syndrome)

    return lambda: (decided ^ [flips(*block) for block in inputs])[:, :data_bits]


def _checks(data_bits: int) -> scipy.sparse.csr_matrix:
    """The parity checks at rate 1/2, on the data and the parity that is sent."""
    graph = base_graphs()[graph_number(data_bits, 2 * data_bits) - 1]
    layout = layout_of(graph, data_bits, 2 * data_bits)
    lifting = layout.lifting
    edges = [
        (row, int(graph.columns[edge]), int(graph.shifts[lifting, edge]))
        for row in range(layout.rows)
        for edge in range(graph.first_edges[row], graph.first_edges[row + 1])
    ]
    edges += [(row, graph.data_columns + row, 0) for row in range(CORE_ROWS, layout.rows)]
    row, column, shift = np.array(edges).T[:, :, None]
    lanes = np.arange(lifting)
    places = (row * lifting + lanes).ravel(), (column * lifting + (lanes + shift) % lifting).ravel()
    lifted = scipy.sparse.csr_matrix((np.ones(len(places[0]), np.uint8), places))
    unknown = np.r_[:data_bits, layout.parity_start : layout.parity_end]
    return lifted[: layout.parity_end - layout.parity_start][:, unknown]


# By the module of each peer: its name, and what makes its decoder.
PEERS = {"ldpc": ("`ldpc` (C++)", ldpc_decoder), "sionna": ("Sionna", sionna_decoder)}


def coding_section(quick: bool) -> str:
    cases = {1024: (CASES[1024][0], 48)} if quick else CASES
    races = [_race(peer, data_bits, *case) for peer in PEERS for data_bits, case in cases.items()]
    alone = [_alone(data_bits, *case, 1 if quick else 5) for data_bits, case in cases.items()]
    header = ["peer", "data bits", "Eb/N0 (dB)", "blocks lost: linksim, the peer", "linksim's iterations"]
    return "\n\n".join(
        [
            f"Million data bits decoded a second, at rate 1/2. A peer takes up to {ITERATIONS} iterations,"
            " and linksim's limit is the lowest at which it loses no more of the same blocks:",
            table([*header, "linksim", "the peer", "linksim ÷ the peer"], races),
            f"With its default of {ITERATIONS} iterations. The whole link also draws, encodes, interleaves,"
            " maps, adds noise and demaps:",
            table(
                ["data bits", "decoder", f"decoder at {CLEAN_DB:g} dB", "whole link", "link ÷ decoder"], alone
            ),
        ]
    )


def _race(module: str, data_bits: int, ebn0_db: float, count: int) -> list[object]:
    name, make = PEERS[module]
    if not installed(module):
        return [name, f"{data_bits:,}", ebn0_db, "", "", "", "absent", ""]
    received = Received.draw(data_bits, count, ebn0_db)
    theirs = cache(make(received))  # One pass takes seconds, so it gives both the time and the losses.
    their_rate = received.data.size / 1e6 / interleave({name: theirs}, 1)[name]
    their_losses = received.lost_blocks(theirs())
    if their_losses > MOST_LOST * count:
        raise SystemExit(f"{name} lost {their_losses} of {count} blocks, so there is nothing to compare")
    for iterations in range(1, 10 * ITERATIONS):
        ours = linksim_decoder(received, iterations)
        our_losses = received.lost_blocks(ours())
        if our_losses <= their_losses:
            break
    else:
        raise SystemExit(f"linksim lost {our_losses} blocks of {data_bits} bits, and {name} {their_losses}")
    our_rate = _speeds({"linksim": ours}, received.data.size, 5)["linksim"]
    losses = f"{our_losses}, {their_losses} of {count}"
    ratio = our_rate * (1 / their_rate.median)
    return [name, f"{data_bits:,}", ebn0_db, losses, iterations, our_rate, their_rate, ratio]


def _alone(data_bits: int, ebn0_db: float, count: int, rounds: int) -> list[object]:
    bits = count * data_bits
    curve = partial(linksim.measure_ber, code="nr-ldpc", block=data_bits, max_bits=bits, workers=1)
    works = {
        "decoder": linksim_decoder(Received.draw(data_bits, count, ebn0_db), ITERATIONS),
        "clean": linksim_decoder(Received.draw(data_bits, count, CLEAN_DB), ITERATIONS),
        "link": partial(curve, [2], [ebn0_db]),
    }
    for work in works.values():
        work()
    rates = _speeds(works, bits, rounds)
    return [f"{data_bits:,}", *rates.values(), rates["link"] / rates["decoder"]]


def _speeds(works: dict[str, Callable[[], object]], bits: int, rounds: int) -> dict[str, Sample]:
    return {name: bits / 1e6 / seconds for name, seconds in interleave(works, rounds, 0.2).items()}
