"""The networks of Chang 2022 and Talebzadeh 2025, on quicker equals of torch's layers."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn
from torch.nn.functional import pad


class LongConv(nn.Conv1d):
    """`Conv1d` with an odd kernel and "same" padding, by FFT over blocks (overlap-add).

    Short blocks suit many channels, since the kernels' spectra grow with the block.
    """

    def __init__(self, inputs: int, outputs: int, kernel: int, block: int | None = None) -> None:
        super().__init__(inputs, outputs, kernel, padding="same")
        self.block = block  # at least kernel - 1; None takes the signal whole

    def forward(self, x: Tensor) -> Tensor:
        step = max(self.block or x.shape[-1], self.kernel_size[0] - 1)
        return _OverlapAdd.apply(x, self.weight.flip(-1), step) + self.bias[:, None]


class _OverlapAdd(torch.autograd.Function):
    """The gradients are written out, because autograd's way through `rfft` is twice the work."""

    @staticmethod
    def forward(context: Any, x: Tensor, kernels: Tensor, step: int) -> Tensor:
        (batch, _, length), (outputs, _, taps) = x.shape, kernels.shape
        n, count = next_fast_len(step + taps - 1, real=True), -(-length // step)
        blocks = pad(x, (0, count * step - length)).unflatten(-1, (count, step))
        spectra = _spectra(blocks, n)
        responses = torch.fft.rfft(kernels, n).permute(2, 1, 0).contiguous()
        context.save_for_backward(spectra, responses)
        context.sizes = (n, step, count, taps)
        parts = _signals(spectra @ responses, batch, n)
        if count > 1:
            whole = pad(parts[..., :step], (0, 0, 0, 1))
            whole[:, :, 1:, : taps - 1] += parts[..., step : step + taps - 1]
            parts = whole
        return parts.reshape(batch, outputs, -1)[..., taps // 2 : taps // 2 + length]

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor, None]:
        spectra, responses = context.saved_tensors
        n, step, count, taps = context.sizes
        batch, _, length = gradient.shape
        padded = pad(gradient, (taps // 2, (count - 1) * step + n - length - taps // 2))
        wanted = _spectra(padded.unfold(-1, n, step), n)
        by_kernel = torch.fft.irfft((spectra.mH @ wanted).permute(2, 1, 0), n)[..., :taps]
        if not context.needs_input_grad[0]:
            return None, by_kernel, None
        by_input = _signals(wanted @ responses.mH, batch, n)[..., :step]
        return by_input.flatten(2)[..., :length], by_kernel, None


def _spectra(blocks: Tensor, n: int) -> Tensor:
    """(frequency, batch × block, channel) from (batch, channel, block, time)."""
    spectra = torch.fft.rfft(blocks.transpose(1, 2), n)
    return spectra.flatten(0, 2).T.contiguous().unflatten(1, (-1, blocks.shape[1]))


def _signals(spectra: Tensor, batch: int, n: int) -> Tensor:
    """The inverse of `_spectra`."""
    signals = torch.fft.irfft(spectra.flatten(1).T.contiguous(), n)
    return signals.view(batch, -1, spectra.shape[2], n).transpose(1, 2)


class Dropout(nn.Module):
    """Dropout that spends one random byte on a value, so that `share` is in steps of 1/256."""

    def __init__(self, share: float) -> None:
        super().__init__()
        self.dropped = round(256 * share)

    def forward(self, x: Tensor) -> Tensor:
        if not self.training:
            return x
        bits = np.random.SFC64(int(torch.randint(2**62, ())))
        draws = bits.random_raw(-(-x.numel() // 8)).view(np.uint8)[: x.numel()]
        scale = np.float32(256 / (256 - self.dropped))
        return x * torch.from_numpy((draws >= self.dropped) * scale).view(x.shape)


class HalvingPool(nn.Module):
    """Average pooling of pairs along the last axis."""

    def forward(self, x: Tensor) -> Tensor:
        even, odd = x.unflatten(-1, (-1, 2)).unbind(-1)
        return (even + odd) / 2


class LeadImageCnn(nn.Module):
    """Chang's Table 2, on (B, 12, 1024): kernels along time, then one across the leads."""

    def __init__(self) -> None:
        super().__init__()
        # A 1 × k kernel on the image treats each lead alike, so the leads join the batch.
        self.temporal = nn.Sequential(
            *_activated(LongConv(1, 16, 129)),
            *_activated(LongConv(16, 16, 129)),
            *_pooled(16),
            *_activated(LongConv(16, 16, 65)),
            *_pooled(16),
            *_activated(LongConv(16, 32, 33)),
            *_pooled(32),
        )
        self.spatial = nn.Sequential(
            *_activated(nn.Conv1d(12 * 32, 128, 1)),  # the 12 × 1 kernel
            *_activated(nn.Conv1d(128, 128, 3, padding="same")),
            *_pooled(128),
        )
        self.dense = nn.Sequential(nn.Linear(128 * 64, 1024), nn.ReLU(), nn.Linear(1024, 1))

    def forward(self, x: Tensor) -> Tensor:
        maps = self.temporal(x.flatten(0, 1)[:, None])
        return self.dense(self.spatial(maps.reshape(len(x), 12 * 32, -1)).flatten(1))[:, 0]


def _activated(convolution: nn.Module) -> list[nn.Module]:
    return [convolution, nn.ReLU(inplace=True), Dropout(0.1)]


def _pooled(channels: int) -> list[nn.Module]:
    return [HalvingPool(), nn.BatchNorm1d(channels)]


class StreamCnn(nn.Module):
    """Talebzadeh's Table 2, on (B, T) streams, unpadded. Two softmax outputs are one logit."""

    def __init__(self) -> None:
        super().__init__()
        self.first, self.first_norm = nn.Conv1d(1, 96, 99), nn.LayerNorm(96)
        self.second, self.second_norm = LongConv(96, 180, 65, block=90), nn.LayerNorm(180)
        self.dropout, self.dense = Dropout(0.5), nn.Linear(180, 1)
        _glorot(self)

    def forward(self, x: Tensor) -> Tensor:
        maps = self.dropout(self.first_norm(self.first(x[:, None]).mT.contiguous().relu()))
        maps = self.second_norm(self.second(maps.mT)[..., 32:-32].mT.contiguous().relu())
        return self.dense(self.dropout(maps.max(dim=1).values))[:, 0]


class StreamRnn(nn.Module):
    """Talebzadeh's baselines on (B, T) streams: the final states feed the dense layer."""

    def __init__(self, cell: type[nn.RNNBase], *units: int, both_ways: bool = False) -> None:
        super().__init__()
        widths = [1, *((1 + both_ways) * count for count in units)]
        self.layers = nn.ModuleList(
            cell(width, count, bidirectional=both_ways)
            for width, count in zip(widths, units, strict=False)
        )
        self.dropout, self.dense = Dropout(0.5), nn.Linear(widths[-1], 1)
        _glorot(self)

    def forward(self, x: Tensor) -> Tensor:
        sequence = x.T[..., None]
        for depth, layer in enumerate(self.layers):
            sequence, final = layer(self.dropout(sequence) if depth else sequence)
        hidden = final[0] if isinstance(final, tuple) else final
        return self.dense(self.dropout(torch.cat(list(hidden), dim=1)))[:, 0]


def _glorot(network: nn.Module) -> None:
    for name, values in network.named_parameters():
        if values.ndim > 1:
            nn.init.xavier_uniform_(values)
        elif "bias" in name:
            nn.init.zeros_(values)


NETWORKS: dict[str, Callable[[], nn.Module]] = {
    "lead-image": LeadImageCnn,
    "cnn": StreamCnn,
    "gru-1": partial(StreamRnn, nn.GRU, 125),
    "gru-2": partial(StreamRnn, nn.GRU, 250),
    "lstm": partial(StreamRnn, nn.LSTM, 125),
    "bilstm-1": partial(StreamRnn, nn.LSTM, 125, both_ways=True),
    "bilstm-2": partial(StreamRnn, nn.LSTM, 250, both_ways=True),
    "stacked-bilstm": partial(StreamRnn, nn.LSTM, 250, 125, both_ways=True),
}
