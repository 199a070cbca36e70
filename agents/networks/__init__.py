"""The networks of stored agents. They need torch, but not Stable-Baselines3."""
