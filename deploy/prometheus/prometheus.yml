global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

scrape_configs:
  # The rules find the daemon's `up` series by this job name.
  - job_name: windstreamer
    # Each instance shows only its own groups, so every address behind the name is a target. The name is that of
    # the Compose service, and of the headless service in Kubernetes: windstreamer.<namespace> from another namespace.
    dns_sd_configs:
      - names: [windstreamer]
        type: A
        port: 9464
        refresh_interval: 15s
