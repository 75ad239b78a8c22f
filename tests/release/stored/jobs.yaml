version: 1
defaults: {frames: 3}
jobs:
  - {reference: ref.mkv, distorted: dist.mkv, require: pq_psnr>=40, episode: Pilot}
  - {reference: ref.mkv, distorted: small.mkv, require: pq_psnr>=90, episode: Second}
  - {input: short.mkv, profile: hdr10}
  - {source: short.mkv, target: pq_psnr>=44, encoder: encoder.yaml, arguments: -tune psnr, output: tuned.mkv}
