{{/*
A role's settings, as JSON: those for all pods, under those of the role. It takes the root and a
component's name or a step's. `helm upgrade --reuse-values` brings no new defaults, so here and
elsewhere any value that an earlier chart lacked may be missing.
*/}}
{{- define "forebay.role" -}}
{{- $values := (first .).Values }}
{{- $own := get (dict
  "worker" $values.worker "prefect" $values.prefect.server
  "dask-scheduler" $values.dask.scheduler "dask-worker" $values.dask.workers) (last .) }}
{{- $layers := list $values.AsMap $own }}
{{- $role := dict "podLabels" dict "podAnnotations" dict }}
{{- if $own }}
  {{- $_ := set $role "resources" $own.resources }}
{{- else }}
  {{- $step := get $values.jobs (last .) }}
  {{- $_ := set $role "resources" (pick $step "requests" "limits") }}
  {{- $deadlines := dict "startDeadlineSeconds" 900 "runDeadlineSeconds" 172800 }}
  {{- $layers = list $deadlines $values.AsMap ($values.jobDefaults | default dict) $step }}
{{- end }}
{{- range $layer := $layers }}
  {{- range $key, $value := pick $layer "nodeSelector" "tolerations" "affinity" "topologySpreadConstraints" "priorityClassName" "startDeadlineSeconds" "runDeadlineSeconds" }}
    {{- $_ := set $role $key $value }}
  {{- end }}
  {{- range $key, $entries := pick $layer "podLabels" "podAnnotations" }}
    {{- range $name, $value := $entries }}{{ $_ := set (get $role $key) $name $value }}{{ end }}
  {{- end }}
{{- end }}
{{- toJson $role }}
{{- end }}

{{/* A pod's labels and annotations. It takes the root, the role, and the component's name. */}}
{{- define "forebay.podMetadata" -}}
{{- $root := first . }}
{{- $role := include "forebay.role" (initial .) | fromJson }}
{{- $annotations := $role.podAnnotations }}
{{- if eq (last .) "worker" }}
  {{- $_ := set $annotations "checksum/schedules" (include "forebay.schedules" $root | sha256sum) }}
  {{- with include "forebay.metricsPort" $root }}
    {{- $annotations = merge $annotations (dict "prometheus.io/scrape" "true" "prometheus.io/port" .) }}
  {{- end }}
{{- end -}}
metadata:
  labels: {{ merge $role.podLabels (include "forebay.labels" (list $root (last .)) | fromYaml) | toJson }}
  {{- with $annotations }}
  annotations: {{ toJson . }}
  {{- end }}
{{- end }}

{{/*
How many pods a Deployment gets, as JSON. After `kubectl scale` or an autoscaler, Helm may not write
another count than the present one, and would fail halfway. So that count is kept until the values
ask for a new one, and then the Deployment is replaced.
*/}}
{{- define "forebay.scale" -}}
{{- $root := first . }}
{{- $asked := ternary (int $root.Values.dask.workers.replicas) 1 (eq (last .) "dask-worker") }}
{{- $scale := dict "asked" $asked "replicas" $asked }}
{{- with lookup "apps/v1" "Deployment" $root.Release.Namespace (include "forebay.name" .) }}
  {{- $isScaled := false }}
  {{- range .metadata.managedFields }}
    {{- if and (hasKey (dig "fieldsV1" "f:spec" dict .) "f:replicas") (not (contains "helm" .manager)) }}
      {{- $isScaled = true }}
    {{- end }}
  {{- end }}
  {{- $present := int .spec.replicas }}
  {{- if not (eq (dig "annotations" "meta.helm.sh/release-name" "" .metadata) $root.Release.Name) }}
  {{- else if and $isScaled (eq (dig "annotations" "forebay/asked-replicas" "" .metadata) (toString $asked)) }}
    {{- $_ := set $scale "replicas" $present }}
  {{- else if and $isScaled (ne $present $asked) }}
    {{- $_ := set $scale "replace" true }}
  {{- end }}
{{- end }}
{{- toJson $scale }}
{{- end }}

{{/* The components that have a Deployment, between spaces. It takes the root. */}}
{{- define "forebay.deployed" -}}
{{ if .Values.schedules }}worker {{ end }}
{{- if not .Values.prefect.apiUrl }}prefect {{ end }}
{{- if .Values.dask.enabled }}dask-scheduler dask-worker{{ end }}
{{- end }}
