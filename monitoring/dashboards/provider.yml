apiVersion: 1

providers:
  - name: hcng-sim
    type: file
    options:
      path: $path # where Grafana finds hcng-sim.json
