{{- if not .Values.prefect.apiUrl }}
{{- $server := .Values.prefect.server }}
{{- $component := list . "prefect" }}
{{ include "forebay.deployment" $component }}
      volumes:
        - {name: tmp, emptyDir: {}}
        {{- if not $server.databaseSecret }}
        - name: database
          persistentVolumeClaim: {claimName: {{ include "forebay.name" $component }}}
        {{- end }}
      containers:
        - name: prefect
          {{- include "forebay.container" $component | nindent 10 }}
          command: [prefect, server, start, --host, 0.0.0.0, --port, {{ $server.port | quote }}]
          ports:
            - {name: main, containerPort: {{ $server.port }}}
          {{- include "forebay.probes" "/api/health" | replace "port: health" "port: main" | nindent 10 }}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            {{- if not $server.databaseSecret }}
            - {name: database, mountPath: /var/lib/prefect}
            {{- end }}
          env:
            {{- include "forebay.prefectEnv" . | nindent 12 }}
            - {name: PREFECT_UI_STATIC_DIRECTORY, value: /tmp/ui}
            - {name: PREFECT_UI_API_URL, value: /api}
            - {name: PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT, value: "false"}
            - name: PREFECT_SERVER_API_AUTH_STRING
              {{- include "forebay.auth" . | nindent 14 }}
            - name: PREFECT_SERVER_DATABASE_CONNECTION_URL
              {{- if $server.databaseSecret }}
              valueFrom:
                secretKeyRef: {name: {{ $server.databaseSecret | quote }}, key: url}
              {{- else }}
              value: sqlite+aiosqlite:////var/lib/prefect/prefect.db
              {{- end }}
---
{{ include "forebay.service" (list . "prefect" "main" $server.port) }}
{{- if not $server.databaseSecret }}
---
apiVersion: v1
kind: PersistentVolumeClaim
{{ include "forebay.metadata" $component }}
  # It holds the history of all runs. A new release of the same name takes it up again.
  annotations: {helm.sh/resource-policy: keep}
spec:
  accessModes: [ReadWriteOnce]
  {{- with $server.volume.storageClass }}
  storageClassName: {{ . | quote }}
  {{- end }}
  resources:
    requests: {storage: {{ $server.volume.size | quote }}}
{{- end }}
{{- end }}
