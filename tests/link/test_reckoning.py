"""The variance that a receiver hands its decoder, against the one that is measured."""

import numpy as np
import pytest

import linksim
from linksim.engine.assemble.channels import assemble_channels
from linksim.engine.assemble.link import assemble_link
from linksim.link.constellations import constellation
from tests.link.cases import flat_case

AWGN = {"secondary.channel.profile": "awgn"}
MOVING = {"secondary.channel": {"profile": "flat", "doppler": "100 Hz"}, "ofdm.fading": "sample"}


def link_and_truth(changes, noise, slots):
    base = {"primary": [], "secondary": {"users": 1, "mean_gain": 1.0, "noise": noise}}
    settings = linksim.load(base, changes)
    return assemble_link(settings), assemble_channels(settings, 0).evolve(range(slots))


@pytest.mark.parametrize(
    "changes",
    [
        AWGN | {"transmitter.evm": "20%"},
        AWGN | {"transmitter.clipping": 2.0, "transmitter.evm": "10%"},
        AWGN | {"receiver.frequency_offset": "1.5 kHz"},
        AWGN | {"transmitter.evm": "5%", "receiver.estimator": "ls", "receiver.pilots": 2},
    ],
)
def test_distortion_is_reckoned_with(changes):
    link, truth = link_and_truth(changes, 1e-6, 100)
    labels = np.random.default_rng(1).integers(64, size=(100, 64, link.data_symbols))
    heard = link.send_labels(labels, flat_case(100, 6, 1e-6), truth)
    measured = abs(heard.symbols - constellation(6)[labels]) ** 2
    # Bussgang's theorem is for Gaussian samples, which 64 subcarriers only approach.
    assert measured.mean() == pytest.approx(heard.noise.mean(), rel=0.05)


@pytest.mark.parametrize("receiver", [{}, {"receiver.estimator": "ls", "receiver.pilots": 2}])
def test_moving_paths_are_reckoned_with(receiver):
    """Errors are weighted by the fading, which makes their mean finite. Fades last, so it is rough."""
    link, truth = link_and_truth(MOVING | receiver, 1e-9, 1500)
    labels = np.random.default_rng(1).integers(4, size=(1500, 64, link.data_symbols))
    heard = link.send_labels(labels, flat_case(1500, 2, 1e-9), truth)
    fading = abs(truth.direct[:, 0, :, None]) ** 2
    strong = fading[:, 0, 0] > 0.05
    measured = abs(heard.symbols - constellation(2)[labels]) ** 2
    assert (measured * fading)[strong].mean() == pytest.approx((heard.noise * fading)[strong].mean(), rel=0.2)


@pytest.mark.parametrize(
    "effect", [{"transmitter.evm": "20%"}, {"transmitter.clipping": 1.0}, {"receiver.frequency_offset": 1600}]
)
def test_less_noise_loses_no_more_blocks(effect):
    def lost(noise):
        link, truth = link_and_truth(
            AWGN | effect | {"coding.code": "nr-ldpc", "coding.rate": 0.5}, noise, 30
        )
        return link.transmit(flat_case(30, 6, noise), truth).coded.block_errors.sum()

    assert lost(0.1) > 0
    assert lost(1e-4) == lost(1e-2) == 0
