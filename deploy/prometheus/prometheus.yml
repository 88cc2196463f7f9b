global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

scrape_configs:
  # The rules find the daemon's `up` series by this job name.
  - job_name: windstreamer
    static_configs:
      - targets: ["windstreamer:9464"]
