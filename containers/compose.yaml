# The example, each step in a container of its own. They share only the volume.
#   make image && docker compose -f containers/compose.yaml run --rm simulate
name: forebay

x-step: &step
  image: forebay:steps
  read_only: true
  network_mode: none
  cap_drop: [ALL]
  tmpfs: [/tmp]
  volumes: ["data:/data"]

x-done: &done
  condition: service_completed_successfully

services:
  validate:
    <<: *step
    entrypoint: [sh, -c]
    command: ["forebay init /tmp/case && forebay validate /tmp/case --out /data/run"]
  fit:
    <<: *step
    command: [fit, /data/run]
    depends_on: {validate: *done}
  sample:
    <<: *step
    command: [sample, /data/run]
    depends_on: {fit: *done}
  train:
    <<: *step
    command: [train, /data/run]
    depends_on: {sample: *done}
  simulate:
    <<: *step
    command: [simulate, /data/run]
    depends_on: {train: *done}

volumes:
  data:
