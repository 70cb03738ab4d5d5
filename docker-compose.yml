# First:  echo "FORECOMB_PASSWORD=$(openssl rand -hex 16)" > .env
# Then:   docker compose up --detach
services:
  db:
    image: postgres:16
    environment:
      POSTGRES_USER: forecomb
      POSTGRES_DB: forecomb
      POSTGRES_PASSWORD: ${FORECOMB_PASSWORD:?set FORECOMB_PASSWORD in .env}
    command: [postgres, -c, shared_buffers=256MB, -c, work_mem=32MB, -c, max_wal_size=4GB]
    shm_size: 256mb
    ports:
      - 127.0.0.1:${FORECOMB_PORT:-5432}:5432
    volumes:
      - store:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the image's first start runs a temporary server on the socket alone.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, forecomb]
      interval: 5s
      retries: 24
    restart: unless-stopped

  scheduler:
    build:
      context: .
      args:
        DRIVERS: ${DRIVERS:-}
    command: [serve, /jobs/example.toml, --listen, "0.0.0.0:9187", --log-format, json]
    environment:
      FORECOMB_DATABASE_URL: postgresql://forecomb@db/forecomb
      PGPASSWORD: ${FORECOMB_PASSWORD:?set FORECOMB_PASSWORD in .env}
      # Job files see only the variables that are listed here. Give their values in .env.
      WAREHOUSE_URL: ${WAREHOUSE_URL:-}
      WEBHOOK_URL: ${WEBHOOK_URL:-}
    ports:
      - 127.0.0.1:9187:9187
    volumes:
      - ./jobs:/jobs:ro
      - kernels:/var/cache/forecomb
    depends_on:
      db:
        condition: service_healthy
    init: true
    restart: unless-stopped

volumes:
  store:
  kernels:
