apiVersion: 1
providers:
  - name: windstreamer
    folder: windstreamer
    type: file
    options:
      path: /etc/grafana/dashboards
