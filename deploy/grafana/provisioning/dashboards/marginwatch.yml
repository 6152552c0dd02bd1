apiVersion: 1

providers:
  - name: marginwatch
    folder: Marginwatch
    type: file
    options:
      path: /etc/grafana/dashboards
