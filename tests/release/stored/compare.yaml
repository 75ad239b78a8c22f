version: 1
metrics: [fast, fsim@i]
sample: interval
seed: 3
duration: 00:00:01.5
Chroma-Filter: nearest
ref_transfer: smpte2084
crop: 240:180:8:6
film_grain: no
require:
  - delta_e_itp.p95 <= 20
  - ictcp_msssim.worst_second >= 0.9
severity:
  frames_dropped: error
json: gate.json
