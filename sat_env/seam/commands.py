"""What the commands share: scenarios and their flags, the console, and run folders."""

from sat_env.commands.console import (
    INTERRUPTED,
    MISTAKE,
    add_version_flag,
    command_line,
    note,
    progress,
    run_command,
)
from sat_env.commands.differences import differences, list_differences, scenario_fields
from sat_env.commands.options import add_scenario_arguments, parse_arguments
from sat_env.commands.overrides import (
    refuse_flag,
    refuse_set_dynamics,
    split_assignment,
    sweep_from,
)
from sat_env.commands.reserved_names import is_reserved
from sat_env.commands.runs import LOCK, changed_libraries, library_versions, locked, require_unused
from sat_env.commands.scenario import scenario_from
from sat_env.files import atomic, json_text, npz
from sat_env.files.config import RAIN_IS_IGNORED, ConfigFile
from sat_env.files.config_keys import nearest_key, overridable_keys, table_to_override
from sat_env.files.json_text import generation_of, plain_fields
from sat_env.files.reading import LimitError, reading_stored
from sat_env.files.references import Recorded, opened_traffic, reopened
from sat_env.files.snapshots import snapshots_from_arrays, snapshots_to_arrays
from sat_env.files.stored import from_plain, in_first_format, to_plain
from sat_env.files.terminals.beams import describe_beams
from sat_env.kernels import compilation
from sat_env.kernels.cache import cache_folder
from sat_env.model.problems import (
    DEFAULT_PROBLEM,
    PROBLEMS,
    Problem,
    Scenario,
    problem_named,
    stored_problem,
)
