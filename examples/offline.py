"""Offline learning: record a noisy expert as a Minari data set, clone its behaviour, and score the clone exactly."""

import os
import tempfile

import numpy as np
import torch

import baselines


def main() -> float:
    dataset = baselines.collect("BufferPM-v0", "noisy-optimal", "buffer/noisy-optimal-v0", steps=30_000)
    episodes = list(dataset.iterate_episodes())
    observations = torch.tensor(np.concatenate([episode.observations[:-1] for episode in episodes]))
    actions = torch.tensor(np.concatenate([episode.actions for episode in episodes]))

    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Linear(5, 64), torch.nn.ReLU(), torch.nn.Linear(64, 2))
    optimiser = torch.optim.Adam(network.parameters(), lr=0.02)
    for rows in torch.randint(len(actions), (2000, 512)):
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(network(observations[rows]), actions[rows]).backward()
        optimiser.step()

    result = baselines.score(dataset.recover_environment(), network)
    print(f"The recorded policy's gap: {dataset.storage.metadata['policy_gap']:.1%}; the clone's: {result.gap:.1%}")
    assert result.gap is not None
    return result.gap


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MINARI_DATASETS_PATH"] = folder  # leave this out to keep the data set in Minari's own folder
        main()
