# A ladder, a contribution link, and a stream with no reference.
#   SRT_PASSPHRASE=... hdrqc monitor --config configs/headend.yaml --check-config
version: 1

listen: ${HDRQC_LISTEN:-127.0.0.1:9847}

incident_dir: incidents   # beside this file; without it, incidents are lost at a restart

# What is set here holds for every stream that does not set it itself.
profile: hdr10
metrics: [fast]
require: [delta_e_itp.p95<=8]

streams:
  # Rungs that name the same reference share its socket, its decoder and their shard.
  - name: sport-2160p
    url: udp://239.10.0.2:5000
    reference: &sport udp://239.10.0.1:5000
    metrics: [default]
  - name: sport-1080p
    url: udp://239.10.0.3:5000
    reference: *sport
    require: [delta_e_itp.p95<=12]

  # What the CDN serves is some segments late. Each of its rungs gets its own series.
  - name: sport-cdn
    url: https://cdn.example/sport/master.m3u8?token=${CDN_TOKEN:-none}
    variants: all
    score_rate: 5   # pairs a second; black, freezes and alignment still see every frame
    reference: *sport
    max_delay: 60

  # With no reference, only the checks run.
  - name: stadium
    url: srt://stadium.example:9000?passphrase=${SRT_PASSPHRASE}
    profile: hlg
    transfer: hlg   # for an encoder that does not tag its stream
    severity:
      black: error
