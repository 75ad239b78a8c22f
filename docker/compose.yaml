# docker compose -f docker/compose.yaml up --build
# Ports are published on loopback only: neither /metrics nor Prometheus asks who is calling.
name: hdrqc

services:
  hdrqc:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: hdrqc
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    volumes:
      # The folder, since a mounted file keeps its old text when an editor replaces it.
      - ./config:/etc/hdrqc:ro
      # On disk, since what waits here is what was too much for memory.
      - spool:/tmp
    ports:
      - 127.0.0.1:9847:9847
      - 127.0.0.1:5000:5000/udp
      - 127.0.0.1:5002:5002/udp
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9847/readyz')"]
      interval: 15s
      timeout: 5s
      start_period: 2m

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.console.templates=/etc/prometheus/consoles
    volumes:
      - ../configs/consoles:/etc/prometheus/consoles:ro
      - ./config/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../configs/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    ports:
      - 127.0.0.1:9090:9090

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      PROMETHEUS_URL: http://prometheus:9090
    volumes:
      - ../configs/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ../configs/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ../configs/grafana/dashboard.json:/etc/grafana/dashboards/hdrqc/dashboard.json:ro
      - grafana:/var/lib/grafana
    ports:
      - 127.0.0.1:3000:3000

volumes:
  spool:
  prometheus:
  grafana:
