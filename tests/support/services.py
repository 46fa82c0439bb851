"""A task whose answer is on another service."""

from tests.support.agents import write_task

COMPOSE = """
services:
  main:
    depends_on: {server: {condition: service_healthy}}
    environment: [PRICE=$$5, BENCH_CANARY]
    volumes: ["./notes:/notes", "${HOST_VERIFIER_LOGS_PATH}:${ENV_VERIFIER_LOGS_PATH}"]
    deploy: {resources: {limits: {cpus: "${CPUS}", memory: "${MEMORY}"}}}
  server:
    build: {context: server, dockerfile: Recipe, args: {ANSWER: 42}}
    container_name: files
    command: python3 -m http.server 8000
    working_dir: /srv
    ports: ["8000:8000"]
    volumes: ["data:/data"]
    healthcheck:
      test: bash -c 'exec 3</dev/tcp/localhost/8000'
      interval: 0.2s
      retries: 999
volumes:
  data: {name: fixed-name}
"""
FETCH = """python3 -c 'import urllib.request as r
r.urlretrieve("http://files:8000/answer", "/tmp/done")'"""


def write_service_task(folder, compose=COMPOSE, toml="", test="grep -c 42 /tmp/done > $REWARD"):
    recipe = "FROM python:3.11-slim\nARG ANSWER\nRUN mkdir -p /srv && echo $ANSWER > /srv/answer"
    files = {"docker-compose.yaml": compose, "server/Recipe": recipe, "notes/a": "first"}
    return write_task(folder, test, toml, FETCH, **files)
