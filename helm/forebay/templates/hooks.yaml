{{/* Neither hook ever has a pod. This takes the root, the role, the hook's name and its weight. */}}
{{- define "forebay.emptyWorkload" -}}
{{- $root := first . }}
{{- $role := list $root (index . 1) }}
{{- $component := list $root (print "trial-" (index . 1)) -}}
metadata:
  name: {{ index . 2 }}
  namespace: {{ $root.Release.Namespace | quote }}
  labels: {{- include "forebay.labels" $component | nindent 4 }}
  annotations:
    helm.sh/hook: pre-install,pre-upgrade
    helm.sh/hook-weight: {{ last . | quote }}
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded,hook-failed
spec:
  replicas: 0
  selector:
    matchLabels: {{- include "forebay.selector" $component | nindent 6 }}
  template:
    {{- include "forebay.podMetadata" (append $role (last $component)) | nindent 4 }}
    spec:
      {{- include "forebay.pod" $role | nindent 6 }}
      containers:
        - name: trial
          {{- include "forebay.container" $role | nindent 10 }}
{{- end }}

{{- $deployed := regexFindAll "\\S+" (include "forebay.deployed" .) -1 }}
{{- $steps := ternary list (keys .Values.jobs | sortAlpha) (empty .Values.schedules) }}
{{- /*
Kubernetes judges each role's resources, labels and placement before anything changes. It would
otherwise see a job's only when the step falls due, and a Deployment's halfway through an upgrade.
*/}}
{{- range $role := concat $deployed $steps }}
---
apiVersion: apps/v1
kind: ReplicaSet
{{ include "forebay.emptyWorkload" (list $ $role (include "forebay.name" (list $ (print "trial-" $role))) 0) }}
{{- end }}

{{- /* Helm deletes what has a hook's name, and then the hook. See forebay.scale. */}}
{{- range $role := $deployed }}
{{- if (include "forebay.scale" (list $ $role) | fromJson).replace }}
---
apiVersion: apps/v1
kind: Deployment
{{ include "forebay.emptyWorkload" (list $ $role (include "forebay.name" (list $ $role)) 1) }}
{{- end }}
{{- end }}
