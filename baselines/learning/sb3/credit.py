"""The learner `unit-credit`, which gives each unit of a fleet its own credit. It uses torch, but no class of SB3.

Each rollout fits the critic to the fleet's λ-returns, and moves the actor by PPO's clipped objective. Every single
choice has a ratio of probabilities and an advantage of its own: the gate, each unit's request, and each unit's rate.
`credit_actor` holds the policy, and `credit_critic` says what the credit is.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import torch

from baselines.agents import networks
from baselines.agents.agent import Agent
from baselines.agents.algorithms import Algorithm
from baselines.agents.settings import Settings
from baselines.learning.credit_options import CreditOptions
from baselines.learning.sb3 import credit_actor
from baselines.learning.sb3.credit_actor import Actor, Choices, Outputs
from baselines.learning.sb3.credit_critic import Critic
from baselines.learning.sb3.learning import repeatable
from baselines.learning.tasks import Task, Watch
from cbm_envs import Fleet
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from cbm_envs.fleet.env import FleetVectorEnv

MAX_NUMBERS = 100_000_000  # the steps of a rollout, times the units or a unit's states
_WARM_UP_ROLLOUTS = 20  # over which the actor's learning rate rises, as the critic knows nothing yet
_ENTROPY_SHARE = 0.7  # of the budget, over which the entropy bonuses fade
_LASTING_GATE_ENTROPY = 0.05  # of its first bonus
_LAST_CRITIC_RATE = 0.1  # of the first
_VALUE_CENTRING = 0.02  # the pull of the values' mean towards 0; only their differences matter
_FLEET_BASELINE_WEIGHT = 0.25  # these two are relative to the other terms of their losses
_UNIT_BASELINE_WEIGHT = 0.1
_MAX_GRADIENT_NORM = 0.5


class Rollout(NamedTuple):
    """The steps of all environments, step after step. Costs and rewards are scaled."""

    states: torch.Tensor  # [step, unit]
    next_states: torch.Tensor
    choices: Choices
    log_probabilities: Choices
    unit_baselines: torch.Tensor
    rewards: torch.Tensor
    setup_costs: torch.Tensor
    marginal_costs: torch.Tensor


class Targets(NamedTuple):
    """What a rollout teaches."""

    returns: torch.Tensor
    request_credits: torch.Tensor  # [step]: of the gate and of all requests
    rate_credits: torch.Tensor  # [step, unit]
    advantages: Choices


def _joined(parts: list[Choices]) -> Choices:
    return Choices(*(torch.cat(field) for field in zip(*parts, strict=True)))


def _rows_of(choices: Choices, rows: torch.Tensor) -> Choices:
    return Choices(*(field[rows] for field in choices))


def _clipped_objective(log_ratios: torch.Tensor, advantages: torch.Tensor, clip_range: float) -> torch.Tensor:
    """Return something with the gradient of PPO's objective, in which a ratio stops counting once it has gone far."""
    ratios = log_ratios.detach().exp()
    still_counts = (ratios - 1) * advantages.sign() < clip_range
    return (ratios * advantages * still_counts * log_ratios).mean()


def _entropies(outputs: Outputs) -> tuple[torch.Tensor, torch.Tensor]:
    """Return the mean entropy of the gates, and that of the rates."""
    logits = outputs.gate_logits
    gate_entropies = torch.nn.functional.softplus(logits) - logits.sigmoid() * logits
    rate_entropies = -(outputs.rate_log_probabilities.exp() * outputs.rate_log_probabilities).sum(0)
    return gate_entropies.mean(), rate_entropies.mean()


class Learner:
    """The environments, the two networks and their optimisers."""

    def __init__(self, model: Fleet, settings: Settings, seed: int) -> None:
        self._model = model
        self._settings = settings
        self._options = CreditOptions(**settings.options)
        self._unit = model.mechanics.unit.mechanics
        routine_cost = model.preventive_cost + model.setup_cost / model.mechanics.crews + model.revenue * model.period
        self._reward_factor = settings.reward_scale / (routine_cost or 1.0)

        env_seed, torch_seed = np.random.SeedSequence(seed).generate_state(2).tolist()
        torch.manual_seed(torch_seed)
        self._envs = FleetVectorEnv(settings.envs, model=model, unit_costs=True)
        observations, _ = self._envs.reset(seed=env_seed)
        self._states = self._states_of(observations)
        # The episodes end at different times, so that every rollout holds much the same mix of fleets.
        self._ages = np.linspace(0, settings.episode_steps, settings.envs, endpoint=False)

        unit_observations = self._unit.all_observations()
        ramps = networks.ramp_features(networks.unit_ramps(model, settings))
        features = networks.linear(ramps, unit_observations).clip(-1, 1)
        self.actor = Actor(features, settings.layers, model.units, len(self._unit.rates), self._options.leaning)
        self.critic = Critic(unit_observations, self._unit.levels + 1, model.units)
        self._actor_optimiser = torch.optim.Adam(self.actor.parameters(), fused=True)
        self._critic_optimiser = torch.optim.Adam(self.critic.parameters(), fused=True)

    def _states_of(self, observations: Array) -> torch.Tensor:
        unit_observations = observations.reshape(-1, self._unit.sizes.observation)
        return torch.from_numpy(self._unit.state_indices(unit_observations)).view(len(observations), -1)

    def _scaled(self, amounts: list[Array]) -> torch.Tensor:
        return torch.from_numpy((np.concatenate(amounts) * self._reward_factor).astype(np.float32))

    def _restart_old_episodes(self) -> None:
        is_old = self._ages >= self._settings.episode_steps
        if is_old.any():
            observations, _ = self._envs.reset(options={"reset_mask": is_old})
            self._states = self._states_of(observations)
            self._ages[is_old] = 0
        self._ages += self._options.n_steps

    @torch.no_grad()
    def collect(self) -> Rollout:
        """Play the present policy for a rollout. Episodes restart only between rollouts."""
        self._restart_old_episodes()
        states = [self._states]
        all_choices = []
        log_probabilities = []
        baselines = []
        all_rewards = []
        infos = []
        for _ in range(self._options.n_steps):
            outputs = self.actor(states[-1])
            choices = credit_actor.sample(outputs)
            requests = choices.asks & choices.gate[:, None]
            actions = choices.rates + len(self._unit.rates) * requests
            observations, rewards, _, _, info = self._envs.step(actions.numpy())
            states.append(self._states_of(observations))
            all_choices.append(choices)
            log_probabilities.append(credit_actor.log_probabilities(outputs, choices))
            baselines.append(outputs.baselines)
            all_rewards.append(rewards)
            infos.append(info)
        self._states = states[-1]
        return Rollout(
            states=torch.cat(states[:-1]),
            next_states=torch.cat(states[1:]),
            choices=_joined(all_choices),
            log_probabilities=_joined(log_probabilities),
            unit_baselines=torch.cat(baselines),
            rewards=self._scaled(all_rewards),
            setup_costs=self._scaled([info["setup_cost"] for info in infos]),
            marginal_costs=self._scaled([info["marginal_costs"] for info in infos]),
        )

    @torch.no_grad()
    def targets(self, rollout: Rollout) -> Targets:
        """Work out the returns and the credits, with the critic as it stands."""
        gamma = self._options.gamma
        states = rollout.states
        next_states = rollout.next_states
        values, baselines = self.critic(self.critic.inputs(states))
        errors = rollout.rewards + gamma * self.critic.values(next_states) - values
        errors -= errors.mean() + _VALUE_CENTRING * values.mean()  # this takes the mean reward out
        traces = errors.view(self._options.n_steps, -1).clone()
        for step in reversed(range(len(traces) - 1)):
            traces[step] += gamma * self._options.gae_lambda * traces[step + 1]

        rate_credits = gamma * self.critic.worth_of_wear(states, next_states) - rollout.marginal_costs
        if self._model.mechanics.countdown > 1:
            request_credits = gamma * self.critic.worth_of_starts(states, next_states) - rollout.setup_costs
        else:  # a unit that starts is renewed at once, so nothing shows how it would have worn
            request_credits = errors
        in_any_case, if_open = baselines.unbind(1)
        ask_advantages = (request_credits - if_open) * rollout.choices.gate  # behind a shut gate, asking does nothing
        advantages = Choices(
            request_credits - in_any_case, ask_advantages[:, None], rate_credits - rollout.unit_baselines
        )
        return Targets(values + traces.view(-1), request_credits, rate_credits, advantages)

    def _minibatches(self, rollout: Rollout) -> list[torch.Tensor]:
        return list(torch.randperm(len(rollout.rewards)).split(self._options.batch_size))

    def _update_critic(self, rollout: Rollout, targets: Targets) -> None:
        inputs = self.critic.inputs(rollout.states)
        for rows in self._minibatches(rollout):
            values, baselines = self.critic(inputs[rows])
            in_any_case, if_open = (baselines - targets.request_credits[rows, None]).square().unbind(1)
            baseline_loss = (in_any_case + if_open * rollout.choices.gate[rows]).mean()
            loss = (values - targets.returns[rows]).square().mean() + _FLEET_BASELINE_WEIGHT * baseline_loss
            self._critic_optimiser.zero_grad()
            loss.backward()
            self._critic_optimiser.step()

    def _update_actor(self, rollout: Rollout, targets: Targets, entropy_share: float) -> None:
        options = self._options
        for rows in self._minibatches(rollout):
            outputs = self.actor(rollout.states[rows], is_update=True)
            new = credit_actor.log_probabilities(outputs, _rows_of(rollout.choices, rows))
            old = _rows_of(rollout.log_probabilities, rows)
            advantages = _rows_of(targets.advantages, rows)
            gate_objective = _clipped_objective(new.gate - old.gate, advantages.gate, options.clip_range)
            ask_objective = _clipped_objective(new.asks - old.asks, advantages.asks, options.clip_range)
            rate_objective = _clipped_objective(new.rates - old.rates, advantages.rates, options.clip_range)

            gate_entropy, rate_entropy = _entropies(outputs)
            gate_objective += (entropy_share + _LASTING_GATE_ENTROPY) * options.gate_entropy * gate_entropy
            rate_objective += entropy_share * options.rate_entropy * rate_entropy
            # The other two are means over the units, and a fleet has only one gate.
            objective = gate_objective / self._model.units + ask_objective + rate_objective
            baseline_loss = (outputs.baselines - targets.rate_credits[rows]).square().mean()
            loss = _UNIT_BASELINE_WEIGHT * baseline_loss - objective
            self._actor_optimiser.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self.actor.parameters(), _MAX_GRADIENT_NORM)
            self._actor_optimiser.step()

    def improve(self, rollout_number: int, rollout_count: int) -> None:
        """Collect one rollout, and learn from it."""
        done_share = rollout_number / rollout_count
        warm_up_share = min((rollout_number + 1) / _WARM_UP_ROLLOUTS, 1)
        actor_rate = checks.positive("learning_rate", self._settings.learning_rate)
        critic_rate = self._options.critic_learning_rate
        self._actor_optimiser.param_groups[0]["lr"] = actor_rate * warm_up_share * (1 - done_share)
        self._critic_optimiser.param_groups[0]["lr"] = critic_rate * (1 - (1 - _LAST_CRITIC_RATE) * done_share)

        rollout = self.collect()
        self.critic.follow(rollout.next_states)
        targets = self.targets(rollout)
        self._update_critic(rollout, targets)
        self._update_actor(rollout, targets, entropy_share=max(1 - done_share / _ENTROPY_SHARE, 0))


def _fitted_to_budget(settings: Settings) -> Settings:
    """Return the settings as they are, or with a smaller rollout if one would be larger than the whole budget."""
    length = min(CreditOptions(**settings.options).n_steps, settings.steps)
    envs = min(settings.envs, settings.steps // length)
    return dataclasses.replace(settings, envs=envs, options={**settings.options, "n_steps": length})


def _check_size(model: Fleet, rollout_steps: int) -> None:
    state_count = model.mechanics.unit.mechanics.state_count
    if rollout_steps * max(state_count, model.units) > MAX_NUMBERS:
        raise checks.TooLargeError(
            f"a rollout of {rollout_steps:,} steps is too large for {model.units:,} units with {state_count:,} states "
            f"each: steps times units or states may be {MAX_NUMBERS:,} at most; lower envs or n_steps, or raise "
            f"level_step={model.level_step:g}"
        )


def learn(task: Task, algorithm: Algorithm, settings: Settings, seed: int, watch: Watch) -> Agent:
    """Train, and return the final policy. `watch` is called before each rollout."""
    model = task.model
    assert isinstance(model, Fleet)
    settings = _fitted_to_budget(settings)
    rollout_steps = settings.envs * settings.options["n_steps"]
    rollout_count = settings.steps // rollout_steps
    _check_size(model, rollout_steps)
    steps = 0

    def current() -> Agent:
        return Agent(model, algorithm.name, settings, seed, steps, learner.actor.as_layers())

    with repeatable():
        learner = Learner(model, settings, seed)
        for rollout_number in range(rollout_count):
            watch(steps, current)
            learner.improve(rollout_number, rollout_count)
            steps += rollout_steps
        return current()
