"""PPO and A2C on groups of environments that face the same traffic.

The reward varies far more from draw to draw than from action to action. Traffic never depends on
actions, so environments with the same seed can try different actions on the same users, and each
is judged against its group's mean. Within a group, environments come in pairs with opposite noise.
"""
