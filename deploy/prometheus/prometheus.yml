# For docker-compose.yml. Elsewhere, list each process as a target, and give readers their role.
global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: streambma
    static_configs:
      - targets: ["streambma:9464"]
      - targets: ["reader:9465"]
        labels: {role: reader}
