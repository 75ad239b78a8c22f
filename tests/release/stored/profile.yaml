version: 1
signal:
  transfer: pq
  primaries: bt2020
  matrix: bt2020nc
  range: narrow
bit_depth: 12
metadata: [mastering_display, content_light]
black_seconds: 1
black_nits: 0.01
frozen_seconds: 2
light_tolerance: 2%
gamut: mastering
gamut_tolerance: 2%
gamut_area: 1%
level_tolerance: 5%
level_area: 1%
implausible_nits: 5000
implausible_area: 2%
implausible_average: 1500
skip: [frozen]
severity:
  signal_unexpected: error
  metadata_missing: error
  metadata_invalid: error
  max_cll_exceeded: error
  max_fall_exceeded: error
  implausible_light: error
  black: error
