# Built by `make image TARGET=prefect`. All pods use it, so all have the same Forebay.
image:
  repository: forebay
  tag: prefect
  pullPolicy: IfNotPresent
  pullSecrets: []

storage:
  # A Secret whose keys are environment variables, such as AWS_ACCESS_KEY_ID and
  # AWS_SECRET_ACCESS_KEY. Leave it empty to use a role, through serviceAccountAnnotations.
  existingSecret: ""
  endpoint: ""
  region: us-east-1
  serviceAccountAnnotations: {}

prefect:
  # A Secret whose key `auth-string` holds USER:PASSWORD.
  authSecret: forebay-prefect-auth
  # The API of an existing server. When it is set, no server is deployed.
  apiUrl: ""
  server:
    port: 4200
    # A Secret whose key `url` holds a postgresql+asyncpg:// URL. Without one, SQLite on a volume.
    databaseSecret: ""
    volume: {size: 2Gi, storageClass: ""}
    # Network policy peers that may reach the API and the UI, beside the worker.
    allowFrom: []
    resources:
      requests: {cpu: 250m, memory: 512Mi}
      limits: {cpu: "1", memory: 1Gi}

# As in the file of `forebay serve`. Without any, no worker is deployed.
schedules: []

worker:
  limit: 1
  healthPort: 8080
  resources:
    requests: {cpu: "1", memory: 2Gi}
    limits: {cpu: "2", memory: 8Gi}

# Each step named here runs as a job with these resources: validate, fit, sample, train, simulate
# or report.
jobs: {}

dask:
  enabled: true
  port: 8786
  healthPort: 8787
  # A Secret with ca.crt, tls.crt and tls.key. Every connection then needs a certificate of that CA.
  tlsSecret: ""
  scheduler:
    resources:
      requests: {cpu: 500m, memory: 1Gi}
      limits: {cpu: "1", memory: 4Gi}
  workers:
    replicas: 4
    threads: 1
    resources:
      requests: {cpu: "1", memory: 1Gi}
      limits: {cpu: "1", memory: 2Gi}

networkPolicy:
  enabled: true

nodeSelector: {}
tolerations: []
