# Put ALLSCALE_API_KEY and ALLSCALE_API_SECRET in .env (see .env.example), then:
#   docker compose up
#   docker compose --profile server up         adds HTTPS for HTTPS_DOMAIN, and a nightly backup
#   docker compose --profile monitoring up     adds Prometheus and Grafana
name: allscale-receiver

services:
  receiver:
    build: .
    restart: unless-stopped
    # Every setting in .env. After a change, `docker compose up -d`.
    env_file: [{path: .env, required: false}]
    environment:
      # These may come from the shell as well.
      ALLSCALE_API_KEY: ${ALLSCALE_API_KEY:-}
      ALLSCALE_API_SECRET: ${ALLSCALE_API_SECRET:-}
      ALLSCALE_API_SECRET_PREVIOUS: ${ALLSCALE_API_SECRET_PREVIOUS:-}
      ALLSCALE_SIGNED_RESPONSES: ${ALLSCALE_SIGNED_RESPONSES:-}
      ADMIN_TOKEN: ${ADMIN_TOKEN:-}
      OPERATOR_TOKEN: ${OPERATOR_TOKEN:-}
      NOTIFY_URL: ${NOTIFY_URL:-}
      HEARTBEAT_URL: ${HEARTBEAT_URL:-}
      PUBLIC_PATH: ${PUBLIC_PATH:-}
      ALLOWED_CIDRS: ${ALLOWED_CIDRS:-}
      # Behind Caddy, only this machine and its containers can reach the receiver.
      TRUSTED_PROXIES: ${TRUSTED_PROXIES:-${HTTPS_DOMAIN:+10.0.0.0/8,172.16.0.0/12,192.168.0.0/16}}
      # These must fit the rest of this file, whatever .env says for `receiver serve`.
      DATABASE_URL: &database postgres://allscale:${POSTGRES_PASSWORD:-allscale}@postgres:5432/allscale?sslmode=disable
      DATABASE_URL_FILE: ""
      REDIS_URL: redis://redis:6379
      REDIS_URL_FILE: ""
      LISTEN_ADDR: ":8080"
      ADMIN_ADDR: ":8081"
    # So that a path such as secrets/stores.yaml is the same inside and out. These files reload by themselves.
    working_dir: /
    volumes:
      - ./secrets:/secrets:ro
    ports:
      - "${HTTPS_DOMAIN:+127.0.0.1:}8080:8080"
      - "127.0.0.1:8081:8081"
    # So that FORWARD_URL can name a shop on this machine, on Linux too.
    extra_hosts: ["host.docker.internal:host-gateway"]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # DRAIN_TIME, and then the slowest request.
    stop_grace_period: 30s
    healthcheck:
      test: [CMD, /usr/local/bin/receiver, healthcheck]
      interval: 10s
      start_period: 30s
    depends_on:
      postgres: {condition: service_healthy}
      redis: {condition: service_healthy}

  postgres:
    image: postgres:17-alpine
    restart: unless-stopped
    environment:
      POSTGRES_USER: allscale
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-allscale}
    ports:
      - "127.0.0.1:15432:5432"
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, allscale]
      interval: 5s

  redis:
    image: redis:7-alpine
    restart: unless-stopped
    command: [redis-server, --appendonly, "yes", --maxmemory-policy, noeviction]
    volumes:
      - redis:/data
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

  caddy:
    profiles: [server]
    image: caddy:2-alpine
    restart: unless-stopped
    environment:
      HTTPS_DOMAIN: ${HTTPS_DOMAIN:-}
      RECEIVER_UPSTREAM: receiver:8080
    ports:
      - "80:80"
      - "443:443"
    volumes:
      - caddy:/data
      - ./deploy/server/Caddyfile:/etc/caddy/Caddyfile:ro

  backup:
    profiles: [server]
    image: postgres:17-alpine
    restart: unless-stopped
    init: true
    entrypoint: [/usr/local/bin/allscale-backup]
    command: [nightly]
    environment:
      DATABASE_URL: *database
      BACKUP_DIR: /backups
      BACKUPS_KEPT: ${BACKUPS_KEPT:-14}
    volumes:
      - ./backups:/backups
      - ./deploy/server/allscale-backup:/usr/local/bin/allscale-backup:ro
    depends_on:
      postgres: {condition: service_healthy}

  prometheus:
    profiles: [monitoring]
    image: prom/prometheus:v3.5.0
    # The alert for a quiet store compares with the last eight weeks.
    command: [--config.file=/etc/prometheus/prometheus.yml, --storage.tsdb.path=/prometheus, --storage.tsdb.retention.time=60d]
    restart: unless-stopped
    ports:
      - "127.0.0.1:9090:9090"
    volumes:
      - ./deploy/prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/helm/allscale-receiver/files/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus

  grafana:
    profiles: [monitoring]
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/dashboards/allscale-receiver.json
    ports:
      - "127.0.0.1:3000:3000"
    volumes:
      - ./deploy/grafana/datasource.yml:/etc/grafana/provisioning/datasources/prometheus.yml:ro
      - ./deploy/grafana/provider.yml:/etc/grafana/provisioning/dashboards/allscale-receiver.yml:ro
      - ./deploy/grafana/dashboard.json:/etc/dashboards/allscale-receiver.json:ro
    depends_on: [prometheus]

volumes:
  postgres:
  redis:
  caddy:
  prometheus:
