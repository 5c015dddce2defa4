# With no settings, everything trusts the local issuer. To use a real Clerk
# instance, copy .env.example to .env and fill it in.

x-app: &app
  build:
    context: .
    dockerfile: exampleapp/Dockerfile
    args:
      GO_IMAGE: ${GO_IMAGE:-golang:1.26}
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  healthcheck:
    test: [CMD, /app, healthcheck]
    interval: 2s
    timeout: 5s
    retries: 15

x-api: &api
  <<: *app
  command: [serve]
  stop_grace_period: 30s # more than SHUTDOWN_GRACE
  networks:
    default:
      aliases: [api] # one name for both replicas
  depends_on:
    issuer: {condition: service_healthy}
    redis: {condition: service_healthy}
  # Your own variables. A .env names itself here, since Compose 1 cannot take a file that may be missing.
  env_file: ${API_ENV_FILE:-.env.example}
  # These win over that file.
  environment:
    # Ignored as soon as any CLERK_ variable has a value.
    LOCAL_ISSUER_URL: http://issuer:3000
    CLERK_PEM_PUBLIC_KEY: ${CLERK_PEM_PUBLIC_KEY:-}
    CLERK_JWT_KEY: ${CLERK_JWT_KEY:-}
    CLERK_JWKS_URL: ${CLERK_JWKS_URL:-}
    CLERK_SECRET_KEY: ${CLERK_SECRET_KEY:-}
    CLERK_PUBLISHABLE_KEY: ${CLERK_PUBLISHABLE_KEY:-}
    CLERK_MACHINE_SECRET_KEY: ${API_MACHINE_SECRET_KEY:-} # never the scheduler's
    CLERK_API_URL: ${CLERK_API_URL:-}
    GINMACHINE_ALLOW_HTTP: ${GINMACHINE_ALLOW_HTTP:-}
    GINMACHINE_ISSUER: ${GINMACHINE_ISSUER:-}
    GINMACHINE_AUDIENCE: ${GINMACHINE_AUDIENCE:-}
    GINMACHINE_LEEWAY: ${GINMACHINE_LEEWAY:-}
    GINMACHINE_KEY_REFRESH: ${GINMACHINE_KEY_REFRESH:-}
    GINMACHINE_KEY_MAX_AGE: ${GINMACHINE_KEY_MAX_AGE:-}
    GINMACHINE_CACHE_BYTES: ${GINMACHINE_CACHE_BYTES:-}
    GINMACHINE_OPAQUE_CACHE_TTL: ${GINMACHINE_OPAQUE_CACHE_TTL:-}
    CRON_MACHINES: ${CRON_MACHINES:-mch_localScheduler0000000000000}
    CRON_OPERATORS: ${CRON_OPERATORS:-}
    TRUSTED_PROXIES: ${TRUSTED_PROXIES:-}
    CRON_JOB: ${CRON_JOB:-}
    CRON_SCHEDULE: ${CRON_SCHEDULE:-}
    CRON_TZ: ${CRON_TZ:-}
    JOB_TIMEOUT: ${JOB_TIMEOUT:-}
    LOG_FORMAT: ${LOG_FORMAT:-}
    OPS_ADDR: ":3090"
    CRON_STORE_URL: ${API_STORE_URL:-redis://redis:6379}
    REDIS_PREFIX: ${REDIS_PREFIX:-}
    # What .env says of these is meant for the host.
    PORT: "3000"
    ADDR: ""
    SHUTDOWN_GRACE: ""
    CRON_STORE_URL_FILE: ""
    REDIS_URL: ""
    REDIS_URL_FILE: ""
    CRON_STORE_PREFIX: ""
    CLERK_PEM_PUBLIC_KEY_FILE: ""
    CLERK_JWT_KEY_FILE: ""
    CLERK_JWKS_URL_FILE: ""
    CLERK_SECRET_KEY_FILE: ""
    CLERK_PUBLISHABLE_KEY_FILE: ""
    CLERK_MACHINE_SECRET_KEY_FILE: ""
    API_MACHINE_SECRET_KEY_FILE: ""

services:
  # Not published: whoever reaches it can mint.
  issuer:
    <<: *app
    command: [issuer]
    environment:
      LOG_FORMAT: ${LOG_FORMAT:-}

  redis:
    image: ${REDIS_IMAGE:-redis:7-alpine}
    command: [redis-server, --appendonly, "yes", --protected-mode, "no", --loglevel, warning]
    volumes: ["redis-data:/data"]
    healthcheck:
      test: [CMD, redis-cli, -e, ping]
      interval: 2s
      timeout: 5s
      retries: 15

  api-1:
    <<: *api
    ports:
      - "127.0.0.1:${API_PORT:-3000}:3000"
      - "127.0.0.1:${OPS_PORT:-3090}:3090" # the status page and /metrics, with no login

  api-2: *api

  scheduler:
    <<: *app
    command: [schedule]
    depends_on:
      api-1: {condition: service_healthy}
      api-2: {condition: service_healthy}
    environment:
      # Ignored as soon as any CLERK_ variable has a value.
      LOCAL_ISSUER_URL: http://issuer:3000
      CLERK_MACHINE_SECRET_KEY: ${CLERK_MACHINE_SECRET_KEY:-}
      CLERK_API_URL: ${CLERK_API_URL:-}
      APP_URL: http://api:3000
      GINMACHINE_ALLOW_HTTP: "true" # for APP_URL, on this file's own network
      GINMACHINE_AUDIENCE: ${GINMACHINE_AUDIENCE:-}
      GINMACHINE_CALL_AUDIENCE: ${GINMACHINE_CALL_AUDIENCE:-}
      CRON_JOB: ${CRON_JOB:-}
      CRON_SCHEDULE: ${CRON_SCHEDULE:-} # empty: follow the schedules in jobs.go
      CRON_TZ: ${CRON_TZ:-}
      LOG_FORMAT: ${LOG_FORMAT:-}
      JOB_TIMEOUT: ${JOB_TIMEOUT:-}
      HEALTH_ADDR: 127.0.0.1:3000

volumes:
  redis-data:
