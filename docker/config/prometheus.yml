# As configs/prometheus.yml, with the address that the monitor has in Compose.
global:
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: hdrqc
    scrape_interval: 5s
    static_configs:
      - targets: ["hdrqc:9847"]
        labels: {page: "http://127.0.0.1:9847"}   # where a browser finds the status page
