# Prometheus for hcng-sim. A simulated day can pass in a second, so it scrapes often.
global:
  scrape_interval: 1s
  evaluation_interval: 1s

rule_files:
  - recording-rules.yml
  - alerts.yml

scrape_configs:
  - job_name: hcng-sim
    static_configs:
      - targets: $targets # as given to `hcng-sim run --metrics`
