apiVersion: 1

datasources:
  - name: hcng-sim Prometheus
    uid: $uid
    type: prometheus
    access: proxy
    url: $url
    jsonData:
      timeInterval: 1s # the scrape_interval of prometheus.yml
