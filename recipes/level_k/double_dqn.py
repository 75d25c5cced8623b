"""Double DQN (van Hasselt, Guez and Silver, 2016). SB3's own DQN is the plain one."""

import torch
from stable_baselines3 import DQN
from stable_baselines3.common.type_aliases import ReplayBufferSamples


class DoubleDQN(DQN):
    """The online network picks the next action, and the target network values it."""

    def targets(self, batch: ReplayBufferSamples) -> torch.Tensor:
        """Return what the values of the batch's actions should be."""
        with torch.no_grad():
            picks = self.q_net(batch.next_observations).argmax(dim=1, keepdim=True)
            ahead: torch.Tensor = self.q_net_target(batch.next_observations).gather(1, picks)
        discounts = self.gamma if batch.discounts is None else batch.discounts
        return batch.rewards + (1 - batch.dones) * discounts * ahead

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        assert self.replay_buffer is not None
        optimiser = self.policy.optimizer
        self.policy.set_training_mode(True)
        self._update_learning_rate(optimiser)
        for _ in range(gradient_steps):
            batch = self.replay_buffer.sample(batch_size, env=self._vec_normalize_env)
            values = self.q_net(batch.observations).gather(1, batch.actions.long())
            loss = torch.nn.functional.smooth_l1_loss(values, self.targets(batch))
            optimiser.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
            optimiser.step()
            self.logger.record_mean("train/loss", loss.item())
        self._n_updates += gradient_steps
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
