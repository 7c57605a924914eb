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
  # Without one, the Secret's AWS_REGION holds, and otherwise us-east-1.
  region: ""
  serviceAccountAnnotations: {}

# The authorities that the worker and the jobs trust, in PEM: a ConfigMap or a Secret, and its key.
# They replace the public ones, so include those if the store, Prefect or the webhook needs them.
caBundle: {configMap: "", secret: "", key: ca.crt}

prefect:
  # A Secret whose key `auth-string` holds USER:PASSWORD. It may be empty if apiUrl is set.
  authSecret: forebay-prefect-auth
  # The API of an existing server. When it is set, no server is deployed.
  apiUrl: ""
  # For Prefect Cloud, a Secret whose key `api-key` is used in place of the password.
  apiKeySecret: ""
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
# or report. Beside `requests` and `limits`, each may have any key of jobDefaults.
jobs: {}

# For all jobs. It also takes the keys at the end of this file.
jobDefaults:
  # A job whose pod is not running by then fails the run, with the cause.
  startDeadlineSeconds: 900
  # So does a step that has not ended by then. 0 means no limit.
  runDeadlineSeconds: 172800

webhook:
  # A Secret with the key `url` and, if the receiver wants that header, `authorization`.
  secret: ""

metrics:
  enabled: false
  port: 9464
  # Network policy peers that may read them. Without any, all pods of the cluster may.
  allowFrom: []

# `json` for a line of JSON for each message of the worker and the jobs.
logFormat: text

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

# For all pods. worker, prefect.server, dask.scheduler, dask.workers, jobDefaults and jobs.STEP take
# the same keys: there labels and annotations are added to these, and the others replace them.
podLabels: {}
podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
topologySpreadConstraints: []
priorityClassName: ""
