# See docs/deployment.md. POSTGRES_PASSWORD and TAILRACE_TOKEN have no defaults: put them in .env.
x-tailrace: &tailrace
  build: {context: ., target: service}
  init: true
  restart: unless-stopped
  environment: &settings
    TAILRACE_DATABASE_URL: postgresql://tailrace@postgres:5432/tailrace
    TAILRACE_BROKER_URL: redis://redis:6379/0
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
  volumes:
    - home:/data
  depends_on:
    postgres: {condition: service_healthy}
    redis: {condition: service_healthy}

services:
  api:
    <<: *tailrace
    command: [tailrace, api, --host, 0.0.0.0, --port, "8000"]
    environment:
      <<: *settings
      TAILRACE_TOKEN: ${TAILRACE_TOKEN:?set TAILRACE_TOKEN in .env}
    ports:
      - 127.0.0.1:8000:8000
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/healthz')
      interval: 10s
      timeout: 10s
      start_period: 30s

  # One process to a container: docker compose up --scale worker=8
  worker:
    <<: *tailrace
    command: [tailrace, worker, --workers, "1"]
    healthcheck:
      test: [CMD, tailrace, worker, --check]
      interval: 30s
      timeout: 20s
      start_period: 60s

  # Holds nothing that matters, so it saves nothing.
  redis:
    image: redis:7-alpine
    user: redis
    restart: unless-stopped
    command: [redis-server, --save, "", --appendonly, "no"]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

  postgres:
    image: postgres:17
    user: postgres
    restart: unless-stopped
    environment:
      POSTGRES_USER: tailrace
      POSTGRES_DB: tailrace
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, tailrace]
      interval: 5s

volumes:
  home:
  database:
