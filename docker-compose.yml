# `docker compose up` runs a grid of up to four microgrids, and ends by itself.
# Watch it at http://127.0.0.1:8050/. TIELINE_PACE=2 slows it to two seconds a step.
# Each run gets a new folder under ./results. docs/deployment.md explains the variables.

x-node: &node
  image: ${TIELINE_IMAGE:-tieline}
  pull_policy: never  # `setup` builds it.
  entrypoint: [python3, -m, tieline.deploy.container, start]
  depends_on:
    setup:
      condition: service_completed_successfully
  restart: on-failure:5
  cap_drop: [ALL]
  read_only: true

x-results: &results ${TIELINE_RESULTS:-./results}:/results

services:
  # Runs once, before the nodes and with no network. It is root only to give the new results
  # folder to this file's owner, and each bundle to the nodes' user.
  setup:
    image: ${TIELINE_IMAGE:-tieline}
    pull_policy: build
    build:
      context: .
      args:
        BASE_IMAGE: ${TIELINE_BASE_IMAGE:-python:3.11-slim}
    entrypoint: [python3, -m, tieline.deploy.container, setup]
    user: "0"
    cap_drop: [ALL]
    cap_add: [CHOWN, DAC_OVERRIDE]
    network_mode: none
    environment:
      TIELINE_MODE: ${TIELINE_MODE:-}
      TIELINE_SCENARIO: ${TIELINE_SCENARIO:-}
      TIELINE_STEPS: ${TIELINE_STEPS:-}
      TIELINE_FORECAST: ${TIELINE_FORECAST:-}
      TIELINE_PRESENT: ${TIELINE_PRESENT:-}
      TIELINE_AIM: ${TIELINE_AIM:-}
      TIELINE_PACE: ${TIELINE_PACE:-}
      TIELINE_PORT: ${TIELINE_PORT:-8050}
      TIELINE_MODELS: ${TIELINE_MODELS:-}
    volumes:
      - *results
      - ${TIELINE_FOLDER:-.}:/scenarios:ro
      - ./docker-compose.yml:/project/docker-compose.yml:ro
      - operator:/volumes/operator
      - central-entity-1:/volumes/central-entity-1
      - households-1:/volumes/households-1
      - central-entity-2:/volumes/central-entity-2
      - households-2:/volumes/households-2
      - central-entity-3:/volumes/central-entity-3
      - households-3:/volumes/households-3
      - central-entity-4:/volumes/central-entity-4
      - households-4:/volumes/households-4

  operator:
    <<: *node
    networks: [grid, page]
    ports: ["127.0.0.1:${TIELINE_PORT:-8050}:8050"]
    # Each container of households has its rows to itself, and the operator copies them at the end.
    # Under masks they are at /rows instead, where it cannot.
    volumes:
      - operator:/bundles:ro
      - *results
      - homes-1:/homes/households-1:ro
      - homes-2:/homes/households-2:ro
      - homes-3:/homes/households-3:ro
      - homes-4:/homes/households-4:ro

  central-entity-1:
    <<: *node
    networks: [grid, microgrid-1]
    volumes: ["central-entity-1:/bundles:ro", /rows]

  households-1:
    <<: *node
    networks: [microgrid-1]
    volumes: ["households-1:/bundles:ro", "homes-1:/homes", /rows]

  central-entity-2:
    <<: *node
    networks: [grid, microgrid-2]
    volumes: ["central-entity-2:/bundles:ro", /rows]

  households-2:
    <<: *node
    networks: [microgrid-2]
    volumes: ["households-2:/bundles:ro", "homes-2:/homes", /rows]

  central-entity-3:
    <<: *node
    networks: [grid, microgrid-3]
    volumes: ["central-entity-3:/bundles:ro", /rows]

  households-3:
    <<: *node
    networks: [microgrid-3]
    volumes: ["households-3:/bundles:ro", "homes-3:/homes", /rows]

  central-entity-4:
    <<: *node
    networks: [grid, microgrid-4]
    volumes: ["central-entity-4:/bundles:ro", /rows]

  households-4:
    <<: *node
    networks: [microgrid-4]
    volumes: ["households-4:/bundles:ro", "homes-4:/homes", /rows]

networks:
  page: {}  # An internal network cannot publish a port.
  grid: {internal: true}
  microgrid-1: {internal: true}
  microgrid-2: {internal: true}
  microgrid-3: {internal: true}
  microgrid-4: {internal: true}

volumes:
  operator:
  central-entity-1:
  households-1:
  central-entity-2:
  households-2:
  central-entity-3:
  households-3:
  central-entity-4:
  households-4:
  homes-1:
  homes-2:
  homes-3:
  homes-4:
