"""PU21, the perceptually uniform encoding of Mantiuk and Azimi (2021), variant `banding_glare`.

V = P7 (((P1 + P2 Y^P4) / (1 + P3 Y^P4))^P5 - P6) for luminance Y in cd/m2; 100 cd/m2 gives about 256.
"""

P1, P2, P3, P4 = 0.353487901, 0.3734658629, 8.277049286e-05, 0.9062562627
P5, P6, P7 = 0.09150303166, 0.9099517204, 596.3148142
DARKEST, BRIGHTEST = 0.005, 10_000.0
