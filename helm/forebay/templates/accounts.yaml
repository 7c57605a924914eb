{{- if .Values.schedules }}
{{- range $name := ternary (list "worker") (list "worker" "step") (empty .Values.jobs) }}
---
apiVersion: v1
kind: ServiceAccount
{{ include "forebay.metadata" (list $ $name) }}
  annotations: {{ toJson $.Values.storage.serviceAccountAnnotations }}
automountServiceAccountToken: false
{{- end }}
{{- if .Values.jobs }}
{{- $worker := list . "worker" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
{{ include "forebay.metadata" $worker }}
rules:
  - {apiGroups: [batch], resources: [jobs], verbs: [create, get, list, delete]}
  # For a failed step's exit code and message.
  - {apiGroups: [""], resources: [pods], verbs: [list]}
  # For the reason why a job gets no pod.
  - {apiGroups: [""], resources: [events], verbs: [list]}
  # Jobs name it as their owner, and so go when the release does.
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [{{ include "forebay.name" $worker | quote }}]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
{{ include "forebay.metadata" $worker }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ include "forebay.name" $worker }}}
subjects:
  - kind: ServiceAccount
    name: {{ include "forebay.name" $worker }}
    namespace: {{ .Release.Namespace | quote }}
{{- end }}
{{- end }}
