import torch
from gymnasium import spaces

from baselines.learning.sb3.private import PolicyWithOwnNetworks


def test_sb3_still_builds_a_policys_networks_in_the_method_that_we_replace():
    class OneLayer(PolicyWithOwnNetworks):
        def build_networks(self, learning_rate):
            self.layer = torch.nn.Linear(1, 1)
            self.first_rate = learning_rate

    policy = OneLayer(spaces.Box(0, 1, (1,)), spaces.Discrete(2), lambda remaining_share: 0.25 * remaining_share)
    assert policy.first_rate == 0.25
    assert [name for name, _ in policy.named_parameters()] == ["layer.weight", "layer.bias"]
