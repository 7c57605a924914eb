{{/* The Job that the worker creates for a step. It takes the root and the step's name. */}}
{{- define "forebay.job" -}}
{{- $root := first . }}
{{- $role := include "forebay.role" . | fromJson -}}
apiVersion: batch/v1
kind: Job
metadata:
  generateName: {{ include "forebay.name" . }}-
  labels: {{- include "forebay.labels" (list $root "step") | nindent 4 }}
  annotations:
    forebay/start-deadline-seconds: {{ int64 $role.startDeadlineSeconds | quote }}
    forebay/owner-config-map: {{ include "forebay.name" (list $root "worker") | quote }}
spec:
  # The flow retries, since it can tell a passing fault from bad input.
  backoffLimit: 0
  # So the job records an eviction, though its pod is gone.
  podFailurePolicy:
    rules:
      - {action: FailJob, onPodConditions: [{type: DisruptionTarget, status: "True"}]}
  {{- with int64 $role.runDeadlineSeconds }}
  activeDeadlineSeconds: {{ . }}
  {{- end }}
  ttlSecondsAfterFinished: 86400
  template:
    {{- include "forebay.podMetadata" (append . "step") | nindent 4 }}
    spec:
      {{- include "forebay.pod" . | nindent 6 }}
      restartPolicy: Never
      serviceAccountName: {{ include "forebay.name" (list $root "step") }}
      volumes: {{- include "forebay.storageVolumes" $root | nindent 8 }}
      containers:
        - name: step
          {{- include "forebay.container" . | nindent 10 }}
          command: [forebay]
          volumeMounts: {{- include "forebay.storageMounts" $root | nindent 12 }}
          {{- include "forebay.storageEnv" $root | nindent 10 }}
{{- end }}
