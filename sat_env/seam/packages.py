"""Python's import system: users' folders, files and functions, and retired modules."""

from sat_env.commands.namesakes import share_name, users_folders
from sat_env.compat import moved
from sat_env.imports import PACKAGES, PROJECT
from sat_env.model.user_code.bundle import COPY_PREFIX, Bundle, digest, own_code
from sat_env.model.user_code.functions import from_callable
from sat_env.model.user_code.libraries import is_installed, is_users_file
from sat_env.model.user_code.module_values import ModuleValues, set_values
from sat_env.model.user_code.modules import from_module, from_reference
from sat_env.model.user_code.pickling import names_in
from sat_env.model.user_code.source import FunctionSource
