"""Adapters between sat-env and what users build themselves: models, wrappers and saved files.

Start with `models.py`, which holds `as_policy`, or with `saved_models.py`, which loads a `.zip`.
Both make a `ModelAgent`, which applies copies of the user's `Wrappers` and then asks the model.
"""
