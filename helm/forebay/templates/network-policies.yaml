{{- define "forebay.policy" -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
{{ include "forebay.metadata" . }}
spec:
  podSelector:
    matchLabels: {{- include "forebay.selector" . | nindent 6 }}
{{- end }}

{{/* Takes the root, and then the components whose pods are peers. */}}
{{- define "forebay.peers" -}}
- podSelector:
    matchLabels:
      app.kubernetes.io/name: forebay
      app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: {{ toJson (rest .) }}}
{{- end }}

{{- if .Values.networkPolicy.enabled }}
{{- range $name := list "worker" "step" }}
---
{{ include "forebay.policy" (list $ $name) }}
  policyTypes: [Ingress]
  {{- with and (eq $name "worker") (include "forebay.metricsPort" $) }}
  ingress:
    - ports: [{port: {{ . }}}]
      from: {{ toJson ($.Values.metrics.allowFrom | default (list (dict "namespaceSelector" dict))) }}
  {{- end }}
{{- end }}
{{- if not .Values.prefect.apiUrl }}
---
{{ include "forebay.policy" (list . "prefect") }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: {{ .Values.prefect.server.port }}}]
      from:
        {{- include "forebay.peers" (list . "worker") | nindent 8 }}
        {{- range .Values.prefect.server.allowFrom }}
        - {{ toJson . }}
        {{- end }}
{{- end }}
{{- if .Values.dask.enabled }}
{{- $cluster := include "forebay.peers" (list . "dask-scheduler" "dask-worker") }}
{{- range $name := list "dask-scheduler" "dask-worker" }}
---
{{ include "forebay.policy" (list $ $name) }}
  policyTypes: [Ingress, Egress]
  ingress:
    - from: {{- $cluster | nindent 8 }}
    {{- if eq $name "dask-scheduler" }}
    - ports: [{port: {{ $.Values.dask.port }}}]
      from: {{- include "forebay.peers" (list $ "worker" "step") | nindent 8 }}
    {{- else }}
    # A run sends its jobs straight to the workers, at ports that Dask chooses.
    - from: {{- include "forebay.peers" (list $ "worker" "step") | nindent 8 }}
    {{- end }}
  # Dask never touches the store, so it needs only itself and names.
  egress:
    - to: {{- $cluster | nindent 8 }}
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
{{- end }}
{{- end }}
{{- end }}
