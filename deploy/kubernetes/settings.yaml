# Learners and readers share these settings.
apiVersion: v1
kind: ConfigMap
metadata:
  name: streambma
  labels:
    app.kubernetes.io/name: streambma
data:
  # Schema files and CA certificates can be further keys here, named by a relative path.
  streambma.toml: |
    edition = 3

    [kafka]
    bootstrap_servers = "kafka:9092"

    [kafka.consumer]
    # A learner that is back within this time keeps its partitions. Those of a lost one wait as long.
    "session.timeout.ms" = 45000

    [state]
    # Keep a learner's memory limit at one and a half times this.
    memory_mb = 1024

    [http]
    # The token is in the Secret, as STREAMBMA_HTTP__TOKEN. Without it, a reader refuses to start.
    host = "0.0.0.0"

    [log]
    format = "json"
