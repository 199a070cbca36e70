"""Python's import system: users' folders, source files and retired modules."""

from sat_env.commands.namesakes import PACKAGES, PROJECT, share_name, users_folders
from sat_env.imports import module_root, with_imports
from sat_env.retired import moved
