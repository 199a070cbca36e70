"""The Gymnasium environments. Begin with `single.py`, or `vector.py` for the batched ones.

Both step a `Batch`, and leave all that differs between problems to an `EnvConfig`. Each problem has
a folder with its config, its interface and its steppers, and a line in `problems.py`.
"""
