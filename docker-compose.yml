# A whole installation on one machine, with simulated students: docker compose up --build
# Nothing in it is secured, so every port is on loopback. docs/operating/deploying.md describes it.
name: streambma

x-streambma: &streambma
  build:
    context: .
    dockerfile: deploy/Dockerfile
  environment: &settings
    STREAMBMA_EDITION: "3"
    STREAMBMA_KAFKA__BOOTSTRAP_SERVERS: kafka:19092
    STREAMBMA_REGISTRY__URL: http://registry:8081
    STREAMBMA_STATE__MEMORY_MB: "1024"
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]

services:
  kafka:
    image: apache/kafka:4.1.2
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:19093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_LISTENERS: HOST://:9092,CONTAINERS://:19092,CONTROLLER://:19093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,CONTAINERS://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,CONTAINERS:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      # The defaults need three brokers.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 15s
      timeout: 15s
      start_period: 60s

  registry:
    image: confluentinc/cp-schema-registry:8.0.0
    restart: unless-stopped
    depends_on:
      kafka: {condition: service_healthy}
    ports: ["127.0.0.1:8081:8081"]
    environment:
      SCHEMA_REGISTRY_HOST_NAME: registry
      SCHEMA_REGISTRY_LISTENERS: http://0.0.0.0:8081
      SCHEMA_REGISTRY_KAFKASTORE_BOOTSTRAP_SERVERS: kafka:19092
      SCHEMA_REGISTRY_KAFKASTORE_TOPIC_REPLICATION_FACTOR: "1"
    healthcheck:
      # Later tags of this image have Python but no curl.
      test:
        - CMD
        - python3
        - -c
        - import urllib.request as r; r.urlopen("http://127.0.0.1:8081/subjects")
      interval: 10s
      timeout: 5s
      start_period: 90s

  # The learner.
  streambma:
    <<: *streambma
    command: [run]
    restart: unless-stopped
    depends_on:
      kafka: {condition: service_healthy}
      registry: {condition: service_healthy}
    ports: ["127.0.0.1:9464:9464"]
    volumes: ["state:/var/lib/streambma"]
    mem_limit: 1536m
    stop_grace_period: 60s
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen("http://127.0.0.1:9464/readyz")
      interval: 10s
      timeout: 5s
      start_period: 180s

  # It answers tutors' calls and serves the page, also while the learner restarts.
  reader:
    <<: *streambma
    command: [serve]
    restart: unless-stopped
    depends_on:
      kafka: {condition: service_healthy}
    environment:
      <<: *settings
      STREAMBMA_HTTP__HOST: 0.0.0.0
      STREAMBMA_HTTP__PORT: "8080"
      STREAMBMA_HTTP__TOKEN: ${STREAMBMA_HTTP__TOKEN:-tutor}
      STREAMBMA_METRICS__PORT: "9465"
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:9465:9465"]
    volumes: ["reader:/var/lib/streambma"]
    mem_limit: 600m
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen("http://127.0.0.1:9465/readyz")
      interval: 10s
      timeout: 5s
      start_period: 180s

  # Two hours of answers, and then it ends.
  feed:
    <<: *streambma
    command: [produce, --simulate, "360000", --rate, "50", --course, algebra]
    depends_on:
      streambma: {condition: service_healthy}

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
      interval: 10s
      timeout: 5s
      start_period: 30s

  grafana:
    image: grafana/grafana:12.1.1
    restart: unless-stopped
    depends_on:
      prometheus: {condition: service_healthy}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/streambma.json
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      timeout: 5s
      start_period: 60s

volumes:
  kafka:
  state:
  reader:
  prometheus:
