{{/* The Job that the worker creates for a step. It takes the root and the step's name. */}}
{{- define "forebay.job" -}}
{{- $root := first . -}}
apiVersion: batch/v1
kind: Job
metadata:
  generateName: {{ include "forebay.name" . }}-
  labels: {{- include "forebay.labels" (list $root "step") | nindent 4 }}
spec:
  # The flow retries, since it can tell a passing fault from bad input.
  backoffLimit: 0
  ttlSecondsAfterFinished: 86400
  template:
    metadata:
      labels: {{- include "forebay.labels" (list $root "step") | nindent 8 }}
    spec:
      {{- include "forebay.pod" $root | nindent 6 }}
      restartPolicy: Never
      serviceAccountName: {{ include "forebay.name" (list $root "step") }}
      volumes: {{- include "forebay.volumes" $root | nindent 8 }}
      containers:
        - name: step
          {{- include "forebay.container" $root | nindent 10 }}
          command: [forebay]
          resources: {{ toJson (get $root.Values.jobs (last .)) }}
          volumeMounts: {{- include "forebay.mounts" $root | nindent 12 }}
          {{- include "forebay.storageEnv" $root | nindent 10 }}
{{- end }}
