# prometheus --config.file=configs/prometheus.yml --web.console.templates=configs/consoles --web.listen-address=127.0.0.1:9090
global:
  evaluation_interval: 5s

rule_files:
  - alerts.yml   # relative to this file

# Without an Alertmanager, alerts show on Prometheus's own page and go nowhere.
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["127.0.0.1:9093"]

scrape_configs:
  - job_name: hdrqc       # HdrqcMonitorDown looks for this name
    scrape_interval: 5s   # no longer than the monitor's `window`, or some frames reach no sample
    static_configs:
      - targets: ["127.0.0.1:9847"]   # one for each shard
