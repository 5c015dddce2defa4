# With no settings, everything trusts the local issuer. To use a real Clerk
# instance, copy .env.example to .env and fill it in.

x-app: &app
  build:
    context: .
    dockerfile: exampleapp/Dockerfile
    args:
      GO_IMAGE: ${GO_IMAGE:-golang:1.26}
  read_only: true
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
  environment:
    # Ignored as soon as any CLERK_ variable has a value.
    LOCAL_ISSUER_URL: http://issuer:3000
    CLERK_PEM_PUBLIC_KEY: ${CLERK_PEM_PUBLIC_KEY:-}
    CLERK_JWT_KEY: ${CLERK_JWT_KEY:-}
    CLERK_JWKS_URL: ${CLERK_JWKS_URL:-}
    CLERK_SECRET_KEY: ${CLERK_SECRET_KEY:-}
    CLERK_PUBLISHABLE_KEY: ${CLERK_PUBLISHABLE_KEY:-}
    CLERK_MACHINE_SECRET_KEY: ${API_MACHINE_SECRET_KEY:-}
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
    JOB_TIMEOUT: ${JOB_TIMEOUT:-}
    REDIS_URL: redis://redis:6379

services:
  # Not published: whoever reaches it can mint.
  issuer:
    <<: *app
    command: [issuer]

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
    ports: ["127.0.0.1:${API_PORT:-3000}:3000"]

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
      CRON_SCHEDULE: ${CRON_SCHEDULE:-@every 5s}
      CRON_JOB: ${CRON_JOB:-report}
      JOB_TIMEOUT: ${JOB_TIMEOUT:-}
      HEALTH_ADDR: 127.0.0.1:3000

volumes:
  redis-data:
