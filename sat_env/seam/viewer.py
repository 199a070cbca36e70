"""Drawing users and beams."""

from sat_env.viewer.cells import BEAM_COLOURS, MAX_BEAMS_TO_SCALE, draw_users
from sat_env.viewer.layout.figure import LayoutMap
from sat_env.viewer.layout.quantities import BeamQuantities, beam_quantities, top_of_load_gbps
from sat_env.viewer.maps import link_db
