"""Trains a small neural net. This is the only module that needs PyTorch."""

from copy import deepcopy
from itertools import pairwise

import torch

from gridmodel.arrays import Floats
from gridmodel.settings import Learning
from surrogates.learned import Arrays
from surrogates.samples import Samples

_BATCH = 128
_MOST_EPOCHS = 600
_PATIENCE = 40  # Epochs without a better validation error before training stops.


def fit_nn(fit: Samples, validate: Samples, settings: Learning) -> Arrays:
    mean, scale = fit.standardiser()
    offset = fit.outputs.mean(axis=0)
    size = float(fit.outputs.std()) or 1.0

    def tensors(samples: Samples) -> list[torch.Tensor]:
        scaled = (samples.inputs - mean) / scale, (samples.outputs - offset) / size
        return [torch.tensor(part, dtype=torch.float32) for part in scaled]

    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # Quicker at this size, and the same on any number of cores.
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(settings.seed)
            net = _net([len(mean), *settings.hidden, len(offset)], settings.activation)
            _train(net, tensors(fit), tensors(validate))
    finally:
        torch.set_num_threads(threads)

    arrays = {"mean": mean, "scale": scale}
    layers = [layer for layer in net if isinstance(layer, torch.nn.Linear)]
    for index, layer in enumerate(layers):
        weight = _array(layer.weight).T
        bias = _array(layer.bias)
        if layer is layers[-1]:
            weight = weight * size
            bias = bias * size + offset
        arrays[f"weight{index}"] = weight
        arrays[f"bias{index}"] = bias
    return arrays


def _net(widths: list[int], activation: str) -> torch.nn.Sequential:
    layers: list[torch.nn.Module] = []
    for inputs, outputs in pairwise(widths):
        layers.append(torch.nn.Linear(inputs, outputs))
        layers.append(torch.nn.Tanh() if activation == "tanh" else torch.nn.Sigmoid())
    return torch.nn.Sequential(*layers[:-1])


def _train(net: torch.nn.Module, fit: list[torch.Tensor], validate: list[torch.Tensor]) -> None:
    optimiser = torch.optim.Adam(net.parameters(), lr=5e-3)
    loss = torch.nn.MSELoss()
    schedule = torch.optim.lr_scheduler.ReduceLROnPlateau(optimiser, factor=0.5, patience=15)
    best_error = float("inf")
    best_epoch = 0
    best = deepcopy(net.state_dict())
    for epoch in range(_MOST_EPOCHS):
        for batch in torch.split(torch.randperm(len(fit[0])), _BATCH):
            optimiser.zero_grad()
            loss(net(fit[0][batch]), fit[1][batch]).backward()
            optimiser.step()
        with torch.no_grad():
            error = float(loss(net(validate[0]), validate[1]))
        schedule.step(error)
        if error < best_error:
            best_error = error
            best_epoch = epoch
            best = deepcopy(net.state_dict())
        elif epoch - best_epoch >= _PATIENCE:
            break
    net.load_state_dict(best)


def _array(tensor: torch.Tensor) -> Floats:
    array: Floats = tensor.detach().double().numpy()
    return array
