# TOPOSTREAM_TOKEN=... docker compose up --build --scale worker=3
x-topostream: &topostream
  build: .
  restart: unless-stopped
  # Time to save every stream's model. Cut short, a worker only replays more of the log.
  stop_grace_period: 40s
  # The API and all workers must see the same history files.
  volumes:
    - history:/data
  depends_on:
    redis:
      condition: service_healthy

# Workers send alerts, and the API tests their destinations.
x-alerts: &alerts
  TOPOSTREAM_PUBLIC_URL: ${TOPOSTREAM_PUBLIC_URL:-http://localhost:8000}
  TOPOSTREAM_NOTIFY: ${TOPOSTREAM_NOTIFY:-}
  TOPOSTREAM_WEBHOOK: ${TOPOSTREAM_WEBHOOK:-}
  TOPOSTREAM_ALERTMANAGER: ${TOPOSTREAM_ALERTMANAGER:-}

services:
  redis:
    image: valkey/valkey:9
    restart: unless-stopped
    command:
      - valkey-server
      - --port
      - "6379"
      - --dir
      - /data
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --save
      - ""
      - --maxmemory
      - ${TOPOSTREAM_MAX_MEMORY:-2gb}
      - --maxmemory-policy
      - noeviction
    volumes:
      - data:/data
    healthcheck:
      test: [CMD-SHELL, "valkey-cli -p 6379 ping | grep -q PONG"]
      interval: 5s
      start_period: 2m

  api:
    <<: *topostream
    command: [serve, --workers, "0"]
    environment:
      <<: *alerts
      TOPOSTREAM_HISTORY: /data/history
      TOPOSTREAM_HOST: 0.0.0.0
      TOPOSTREAM_PORT: "8000"
      TOPOSTREAM_REDIS_URL: redis://redis:6379
      TOPOSTREAM_TOKEN: ${TOPOSTREAM_TOKEN:?set TOPOSTREAM_TOKEN to a long random secret}
    ports:
      - "8000:8000"
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz?scoring=false', timeout=5)
      interval: 10s
      start_period: 30s

  worker:
    <<: *topostream
    command: [worker]
    environment:
      <<: *alerts
      TOPOSTREAM_REDIS_URL: redis://redis:6379
      TOPOSTREAM_HISTORY: /data/history
      TOPOSTREAM_KEEP_SIZE: ${TOPOSTREAM_KEEP_SIZE:-}
      TOPOSTREAM_HEARTBEAT_FILE: /tmp/topostream-heartbeat
    healthcheck:
      test: [CMD-SHELL, "find $$TOPOSTREAM_HEARTBEAT_FILE -mmin -1 | grep -q ."]
      interval: 10s
      # The image's kernels are compiled again on another kind of processor.
      start_period: 10m

volumes:
  data:
  history:
