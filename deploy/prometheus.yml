# Scrapes a server on the same host:
#
#   prometheus --config.file deploy/prometheus.yml
#
# For other hosts, list each instance's admin.listen, which must then be off
# loopback. /metrics needs no token.
scrape_configs:
  - job_name: participating
    # Most push-to-talk calls are over within seconds.
    scrape_interval: 5s
    scrape_timeout: 4s
    static_configs:
      - targets: ["127.0.0.1:9380"]
