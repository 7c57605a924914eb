{{/* Templates that take a list are given the root and a component's name. */}}

{{- define "forebay.name" -}}
{{ (first .).Release.Name | trunc 40 | trimSuffix "-" | trimSuffix "." }}-{{ last . }}
{{- end }}

{{/* Unlike a release's name, a Service's must begin with a letter and hold no dot. */}}
{{- define "forebay.serviceName" -}}
{{- $name := include "forebay.name" . -}}
{{ if regexMatch "^[0-9]|\\." $name }}forebay-{{ end }}{{ replace "." "-" $name }}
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
  name: {{ include "forebay.name" . | quote }}
  namespace: {{ (first .).Release.Namespace | quote }}
  labels: {{- include "forebay.labels" . | nindent 4 }}
{{- end }}

{{/* A Deployment, down to the settings that all pods share. */}}
{{- define "forebay.deployment" -}}
{{- $scale := include "forebay.scale" . | fromJson -}}
apiVersion: apps/v1
kind: Deployment
{{ include "forebay.metadata" . }}
  annotations: {forebay/asked-replicas: {{ int $scale.asked | quote }}}
spec:
  selector:
    matchLabels: {{- include "forebay.selector" . | nindent 6 }}
  # Two versions must never run side by side.
  strategy: {type: Recreate}
  replicas: {{ int $scale.replicas }}
  template:
    {{- include "forebay.podMetadata" (append . (last .)) | nindent 4 }}
    spec:
      {{- include "forebay.pod" . | nindent 6 }}
{{- end }}

{{/* Takes the root, the component, and its port's name and number. */}}
{{- define "forebay.service" -}}
{{- $component := list (first .) (index . 1) -}}
apiVersion: v1
kind: Service
metadata:
  name: {{ include "forebay.serviceName" $component }}
  namespace: {{ (first .).Release.Namespace | quote }}
  labels: {{- include "forebay.labels" $component | nindent 4 }}
spec:
  selector: {{- include "forebay.selector" $component | nindent 4 }}
  ports:
    - {name: {{ index . 2 }}, port: {{ last . }}, targetPort: {{ index . 2 }}}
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
{{- with (first .).Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ . | quote }}
  {{- end }}
{{- end }}
{{- $role := include "forebay.role" . | fromJson }}
{{- range $key := list "nodeSelector" "tolerations" "affinity" "topologySpreadConstraints" "priorityClassName" }}
{{- with get $role $key }}
{{ $key }}: {{ toJson . }}
{{- end }}
{{- end }}
{{- end }}

{{- define "forebay.container" -}}
{{- $image := (first .).Values.image -}}
image: "{{ $image.repository }}:{{ $image.tag }}"
imagePullPolicy: {{ $image.pullPolicy }}
resources: {{ toJson (include "forebay.role" . | fromJson).resources }}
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
{{ if .Values.dask.tlsSecret }}tls{{ else }}tcp{{ end }}://{{ include "forebay.serviceName" (list . "dask-scheduler") }}:{{ .Values.dask.port }}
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

{{/* Those of the worker and the jobs, which also reach the store. */}}
{{- define "forebay.storageVolumes" -}}
{{ include "forebay.volumes" . }}
{{- with .Values.caBundle }}
{{- $items := list (dict "key" (.key | default "ca.crt") "path" "ca.crt") }}
{{- if .configMap }}
- {name: ca, configMap: {name: {{ quote .configMap }}, items: {{ toJson $items }}}}
{{- else if .secret }}
- {name: ca, secret: {secretName: {{ quote .secret }}, items: {{ toJson $items }}}}
{{- end }}
{{- end }}
{{- end }}

{{- define "forebay.hasCaBundle" -}}
{{ with .Values.caBundle }}{{ if or .configMap .secret }}true{{ end }}{{ end }}
{{- end }}

{{- define "forebay.storageMounts" -}}
{{ include "forebay.mounts" . }}
{{- if include "forebay.hasCaBundle" . }}
- {name: ca, mountPath: /etc/forebay/ca, readOnly: true}
{{- end }}
{{- end }}

{{/* Ends in the list `env`, which the caller may lengthen. */}}
{{- define "forebay.storageEnv" -}}
{{- with .Values.storage.existingSecret -}}
envFrom:
  - secretRef: {name: {{ . | quote }}}
{{ end -}}
env:
  {{- with .Values.storage.region }}
  - {name: AWS_REGION, value: {{ . | quote }}}
  {{- end }}
  {{- with .Values.storage.endpoint }}
  - {name: AWS_ENDPOINT_URL, value: {{ . | quote }}}
  {{- end }}
  {{- if include "forebay.hasCaBundle" . }}
  - {name: SSL_CERT_FILE, value: /etc/forebay/ca/ca.crt}
  {{- end }}
  {{- with .Values.logFormat }}
  - {name: FOREBAY_LOG_FORMAT, value: {{ . }}}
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

{{/* Prefect prefers a password to a key, so none is given where a key is meant. */}}
{{- define "forebay.usesPassword" -}}
{{- with .Values.prefect }}
{{- $isCloud := regexMatch "^https://[^/]+\\.prefect\\.cloud(/|$)" (.apiUrl | default "") }}
{{- if and .authSecret (not .apiKeySecret) (not $isCloud) }}true{{ end }}
{{- end }}
{{- end }}

{{/* Gives nothing unless metrics are on. */}}
{{- define "forebay.metricsPort" -}}
{{ with .Values.metrics }}{{ if .enabled }}{{ int (.port | default 9464) }}{{ end }}{{ end }}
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
