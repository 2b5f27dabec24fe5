# Two workers in separate containers share one pool, and restart when they are killed.
# docs/deployment.md shows how to run and kill them.

x-worker: &worker
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  restart: unless-stopped
  network_mode: none
  volumes:
    - pool:/pool

services:
  # The last word of each command is the participant's name. It must be the same after a
  # restart and differ between workers, so add services to scale up, not replicas.
  worker-1:
    <<: *worker
    command: [worker, /pool, worker-1]
  worker-2:
    <<: *worker
    command: [worker, /pool, worker-2]

volumes:
  pool: {}
