# One Kafka broker, two workers, the dashboard and the gateway, for one machine. docs/operations.md says how to start it.

x-grosz: &grosz
  build: .
  # A worker that meets a surprise exits, and starts again from the log.
  restart: unless-stopped
  stop_grace_period: 45s
  depends_on:
    kafka:
      condition: service_healthy

x-worker: &worker
  <<: *grosz
  command: ["worker", "--metrics-host", "0.0.0.0", "--metrics-port", "9464"]
  environment:
    GROSZ_BROKER: kafka:19092
    GROSZ_REPLICATION: "1"
    # Within the grace period, with room for the last commit.
    GROSZ_HANDOVER_TIMEOUT: "30"
  healthcheck:
    test: ["CMD", "python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:9464/health')"]
    interval: 10s

services:
  kafka:
    image: apache/kafka:4.3.1
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://127.0.0.1:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # With no replica, only this makes an acknowledged event survive a power cut.
      KAFKA_LOG_FLUSH_INTERVAL_MESSAGES: "1"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    healthcheck:
      test: ["CMD", "/opt/kafka/bin/kafka-broker-api-versions.sh", "--bootstrap-server", "127.0.0.1:9092"]
      interval: 10s
      timeout: 20s
      retries: 12

  worker-1:
    <<: *worker
    ports: ["127.0.0.1:9464:9464"]
    volumes: ["worker-1:/data"]

  worker-2:
    <<: *worker
    ports: ["127.0.0.1:9465:9464"]
    volumes: ["worker-2:/data"]

  serve:
    <<: *grosz
    command: ["serve", "--host", "0.0.0.0", "--port", "8000"]
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["projection:/data"]
    environment:
      GROSZ_BROKER: kafka:19092
      GROSZ_REPLICATION: "1"
      # Taken from the shell or from .env. Without them `serve` refuses to start, and says why.
      GROSZ_READ_TOKEN:
      GROSZ_USAGE_TOKEN:
      GROSZ_MONEY_TOKEN:

  gateway:
    <<: *worker
    command: ["gateway", "--host", "0.0.0.0", "--peers", "/etc/grosz/peers.toml"]
    ports: ["127.0.0.1:3868:3868", "127.0.0.1:1812:1812/udp", "127.0.0.1:1813:1813/udp", "127.0.0.1:9466:9464"]
    # Its folder also holds the usage that the log did not take, so keep it.
    volumes: ["gateway:/data", "./examples/peers.toml:/etc/grosz/peers.toml:ro"]
    environment:
      GROSZ_BROKER: kafka:19092
      GROSZ_REPLICATION: "1"
      GROSZ_DIAMETER: "3868"
      GROSZ_RADIUS: "1812"
      GROSZ_RADIUS_ACCOUNTING: "1813"
      GROSZ_METRICS_HOST: 0.0.0.0
      GROSZ_METRICS_PORT: "9464"
      # Taken from the shell or from .env, for the list of peers.
      RADIUS_SECRET:

volumes:
  kafka:
  worker-1:
  worker-2:
  projection:
  gateway:
