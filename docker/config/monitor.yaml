# The monitor's config in Compose. Each UDP port here is also published in compose.yaml.
version: 1

serve_pictures: true           # Compose publishes the port on loopback only
incident_dir: /tmp/incidents   # on the spool volume

require:
  - delta_e_itp.mean<=8

streams:
  - name: channel-1
    url: udp://0.0.0.0:5002         # what viewers get
    reference: udp://0.0.0.0:5000   # what went into the encoder
