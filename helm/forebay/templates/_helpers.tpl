{{/* Templates that take a list are given the root and a component's name. */}}

{{- define "forebay.name" -}}
{{ (first .).Release.Name | trunc 40 | trimSuffix "-" }}-{{ last . }}
{{- end }}

{{- define "forebay.selector" -}}
app.kubernetes.io/name: forebay
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "forebay.labels" -}}
{{ include "forebay.selector" . }}
app.kubernetes.io/version: {{ (first .).Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ (first .).Release.Service }}
{{- end }}

{{- define "forebay.metadata" -}}
metadata:
  name: {{ include "forebay.name" . }}
  namespace: {{ (first .).Release.Namespace | quote }}
  labels: {{- include "forebay.labels" . | nindent 4 }}
{{- end }}

{{/* A Deployment, down to the settings that all pods share. */}}
{{- define "forebay.deployment" -}}
apiVersion: apps/v1
kind: Deployment
{{ include "forebay.metadata" . }}
spec:
  selector:
    matchLabels: {{- include "forebay.selector" . | nindent 6 }}
  # Two versions must never run side by side.
  strategy: {type: Recreate}
  {{- if eq (last .) "dask-worker" }}
  replicas: {{ (first .).Values.dask.workers.replicas }}
  {{- else }}
  replicas: 1
  {{- end }}
  template:
    metadata:
      labels: {{- include "forebay.labels" . | nindent 8 }}
      {{- if eq (last .) "worker" }}
      annotations:
        checksum/schedules: {{ include "forebay.schedules" (first .) | sha256sum }}
      {{- end }}
    spec:
      {{- include "forebay.pod" (first .) | nindent 6 }}
{{- end }}

{{- define "forebay.service" -}}
{{- $component := list (first .) (index . 1) -}}
apiVersion: v1
kind: Service
{{ include "forebay.metadata" $component }}
spec:
  selector: {{- include "forebay.selector" $component | nindent 4 }}
  ports:
    - {name: main, port: {{ last . }}, targetPort: main}
{{- end }}

{{- define "forebay.pod" -}}
automountServiceAccountToken: false
# Their variables, such as DASK_SCHEDULER_PORT, would be read as settings.
enableServiceLinks: false
terminationGracePeriodSeconds: 60
securityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  seccompProfile: {type: RuntimeDefault}
{{- with .Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ . | quote }}
  {{- end }}
{{- end }}
nodeSelector: {{ toJson .Values.nodeSelector }}
tolerations: {{ toJson .Values.tolerations }}
{{- end }}

{{- define "forebay.container" -}}
image: "{{ .Values.image.repository }}:{{ .Values.image.tag }}"
imagePullPolicy: {{ .Values.image.pullPolicy }}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{/* Takes a path. The named port `health` must answer there. */}}
{{- define "forebay.probes" -}}
startupProbe:
  httpGet: {path: {{ . }}, port: health}
  periodSeconds: 5
  failureThreshold: 60
readinessProbe:
  httpGet: {path: {{ . }}, port: health}
  timeoutSeconds: 10
livenessProbe:
  httpGet: {path: {{ . }}, port: health}
  periodSeconds: 30
  timeoutSeconds: 10
  failureThreshold: 6
{{- end }}

{{- define "forebay.scheduler" -}}
{{ if .Values.dask.tlsSecret }}tls{{ else }}tcp{{ end }}://{{ include "forebay.name" (list . "dask-scheduler") }}:{{ .Values.dask.port }}
{{- end }}

{{/* The volumes, mounts and variables of every pod that speaks to Dask. */}}
{{- define "forebay.volumes" -}}
- {name: tmp, emptyDir: {}}
{{- with .Values.dask.tlsSecret }}
- {name: dask-tls, secret: {secretName: {{ . | quote }}, defaultMode: 288}}
{{- end }}
{{- end }}

{{- define "forebay.mounts" -}}
- {name: tmp, mountPath: /tmp}
{{- if .Values.dask.tlsSecret }}
- {name: dask-tls, mountPath: /etc/forebay/tls, readOnly: true}
{{- end }}
{{- end }}

{{- define "forebay.daskEnv" -}}
- {name: OPENBLAS_NUM_THREADS, value: "1"}
{{- if .Values.dask.tlsSecret }}
- {name: DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION, value: "True"}
- {name: DASK_DISTRIBUTED__COMM__TLS__CA_FILE, value: /etc/forebay/tls/ca.crt}
{{- range list "CLIENT" "SCHEDULER" "WORKER" }}
- {name: DASK_DISTRIBUTED__COMM__TLS__{{ . }}__CERT, value: /etc/forebay/tls/tls.crt}
- {name: DASK_DISTRIBUTED__COMM__TLS__{{ . }}__KEY, value: /etc/forebay/tls/tls.key}
{{- end }}
{{- end }}
{{- end }}

{{/* Ends in the list `env`, which the caller may lengthen. */}}
{{- define "forebay.storageEnv" -}}
{{- with .Values.storage.existingSecret -}}
envFrom:
  - secretRef: {name: {{ . | quote }}}
{{ end -}}
env:
  - {name: AWS_REGION, value: {{ .Values.storage.region | quote }}}
  {{- with .Values.storage.endpoint }}
  - {name: AWS_ENDPOINT_URL, value: {{ . | quote }}}
  {{- end }}
  {{- include "forebay.daskEnv" . | nindent 2 }}
{{- end }}

{{- define "forebay.prefectEnv" -}}
- {name: PREFECT_HOME, value: /tmp/prefect}
- {name: DO_NOT_TRACK, value: "1"}
- {name: PREFECT_SERVER_ANALYTICS_ENABLED, value: "false"}
- {name: PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY, value: "false"}
{{- end }}

{{- define "forebay.auth" -}}
valueFrom:
  secretKeyRef: {name: {{ .Values.prefect.authSecret | quote }}, key: auth-string}
{{- end }}

{{/* The schedules, with this release's Dask cluster where they name no other way to compute. */}}
{{- define "forebay.schedules" -}}
{{- $schedules := deepCopy .Values.schedules }}
{{- range $schedules }}
{{- if and $.Values.dask.enabled (not (or (hasKey .parameters "scheduler") (hasKey .parameters "workers"))) }}
{{- $_ := set .parameters "scheduler" (include "forebay.scheduler" $) }}
{{- end }}
{{- end }}
{{- toJson (dict "schedules" $schedules) }}
{{- end }}
