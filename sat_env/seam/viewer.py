"""Drawing users and beams."""

from sat_env.viewer.coverage.figure import CoverageMap
from sat_env.viewer.coverage.quantities import BeamQuantities, beam_quantities, top_of_load_gbps
from sat_env.viewer.maps import link_db
from sat_env.viewer.users import BEAM_COLOURS, MAX_BEAMS_TO_SCALE, draw_users
