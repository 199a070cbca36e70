# Settings of PPO for RL Zoo. The manual's page "Your own models" has the command.
# They are a starting point, and not tuned.

BeamRow-v0: &one_step
  policy: MlpPolicy
  n_timesteps: 300000
  n_envs: 16
  n_steps: 64
  batch_size: 256
  n_epochs: 4
  learning_rate: lin_1e-3
  # An episode is one decision, so nothing follows that could be discounted.
  gamma: 0.0
  normalize: true
  policy_kwargs: "dict(log_std_init=-1.5, net_arch=[128, 128])"

BeamRowDynamic-v0: &episodes
  <<: *one_step
  # An allocation matters for a few steps only, since the next one can undo it.
  gamma: 0.6

BeamGrid-v0: *one_step

BeamGridDynamic-v0: *episodes
