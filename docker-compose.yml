# DISTWRI_TOKEN=... docker compose up --build --scale worker=4
#
# Whoever reaches the scheduler can run code on it, so only the service's port is published.
x-distwri: &distwri
  image: distwri
  pull_policy: never
  init: true
  restart: unless-stopped

services:
  scheduler:
    <<: *distwri
    build:  # for all three, since several builds of one tag can collide
      context: .
      dockerfile: deploy/Dockerfile
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:0"]

  worker:
    <<: *distwri
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, "${DISTWRI_WORKER_MEMORY:-4GB}", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    depends_on: [scheduler]
    deploy:
      replicas: 2

  service:
    <<: *distwri
    command: [distwri, serve, --root, /data, --host, 0.0.0.0, --port, "8642", --scheduler, "tcp://scheduler:8786"]
    depends_on: [scheduler]
    environment:
      DISTWRI_TOKEN: ${DISTWRI_TOKEN:-}
    ports:
      - "${DISTWRI_BIND:-127.0.0.1}:8642:8642"
    volumes:
      - jobs:/data
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8642/health')"]
      interval: 30s

volumes:
  jobs:
