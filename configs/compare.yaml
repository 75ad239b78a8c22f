# A delivery gate: hdrqc compare master.mov encode.mp4 --config configs/compare.yaml
# Keys are the names of flags. The limits are examples; set yours from encodes that you have accepted.
version: 1

metrics: [default]
sample: interval
require:
  - delta_e_itp.p95 <= 8
  - ictcp_msssim.worst_second >= 0.98

severity:
  frames_dropped: error
  frames_repeated: error
