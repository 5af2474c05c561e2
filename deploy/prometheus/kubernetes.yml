# For deploy/kubernetes in the namespace "default". The headless services list every pod by a
# name that outlasts its restarts.
rule_files: [alerts.yml]

scrape_configs:
  - job_name: streambma
    scrape_interval: 15s
    dns_sd_configs:
      - names:
          - _metrics._tcp.streambma.default.svc.cluster.local
          - _metrics._tcp.streambma-reader.default.svc.cluster.local
    relabel_configs:
      - source_labels: [__meta_dns_name]
        regex: _metrics\._tcp\.streambma-reader\..*
        target_label: role
        replacement: reader
