"""ICtCp of BT.2100, table 7, and the ITP scaling of BT.2124."""

import numpy as np

RGB_TO_LMS = np.array([[1688, 2146, 262], [683, 2951, 462], [99, 309, 3688]]) / 4096
LMS_TO_ICTCP_PQ = np.array([[2048, 2048, 0], [6610, -13613, 7003], [17933, -17390, -543]]) / 4096
LMS_TO_ICTCP_HLG = np.array([[2048, 2048, 0], [3625, -7465, 3840], [9500, -9212, -288]]) / 4096

LMS_TO_ITP = np.diag([1, 0.5, 1]) @ LMS_TO_ICTCP_PQ
LMS_TO_RELATIVE_ITP = np.diag([1, 0.5 * 1.823698, 1.887755]) @ LMS_TO_ICTCP_HLG
DELTA_E_SCALE = 720.0
"""Makes a distance of 1 in ITP about one just-noticeable difference."""
