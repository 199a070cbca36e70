"""Drawing users and beams."""

from sat_env.viewer.users import BEAM_COLOURS, MAX_BEAMS_TO_SCALE, draw_users
