{{- if .Values.schedules }}
{{- $component := list . "worker" }}
{{- $ownApi := printf "http://%s:%v/api" (include "forebay.serviceName" (list . "prefect")) .Values.prefect.server.port }}
{{- $metricsPort := include "forebay.metricsPort" . }}
apiVersion: v1
kind: ConfigMap
{{ include "forebay.metadata" $component }}
data:
  schedules.json: {{ include "forebay.schedules" . | quote }}
  {{- range $step, $_ := .Values.jobs }}
  {{ $step }}.json: {{ include "forebay.job" (list $ $step) | fromYaml | toJson | quote }}
  {{- end }}
---
{{ include "forebay.deployment" $component }}
      serviceAccountName: {{ include "forebay.name" $component }}
      volumes:
        {{- include "forebay.storageVolumes" . | nindent 8 }}
        - {name: config, configMap: {name: {{ include "forebay.name" $component }}}}
        {{- if .Values.jobs }}
        - name: account
          projected:
            sources:
              - serviceAccountToken: {path: token, expirationSeconds: 3600}
              - configMap: {name: kube-root-ca.crt, items: [{key: ca.crt, path: ca.crt}]}
              - downwardAPI: {items: [{path: namespace, fieldRef: {fieldPath: metadata.namespace}}]}
        {{- end }}
      containers:
        - name: worker
          {{- include "forebay.container" $component | nindent 10 }}
          command: [forebay, serve, /etc/forebay/config/schedules.json, --limit, {{ .Values.worker.limit | quote }}]
          {{- with $metricsPort }}
          args: [--metrics-host=0.0.0.0, --metrics-port={{ . }}]
          {{- end }}
          ports:
            {{- with $metricsPort }}
            - {name: metrics, containerPort: {{ . }}}
            {{- end }}
            - {name: health, containerPort: {{ .Values.worker.healthPort }}}
          {{- include "forebay.probes" "/health" | nindent 10 }}
          volumeMounts:
            {{- include "forebay.storageMounts" . | nindent 12 }}
            - {name: config, mountPath: /etc/forebay/config, readOnly: true}
            {{- if .Values.jobs }}
            - {name: account, mountPath: /etc/forebay/account, readOnly: true}
            {{- end }}
          {{- include "forebay.storageEnv" . | nindent 10 }}
            {{- include "forebay.prefectEnv" . | nindent 12 }}
            - {name: PREFECT_API_URL, value: {{ .Values.prefect.apiUrl | default $ownApi | quote }}}
            {{- if include "forebay.usesPassword" . }}
            - name: PREFECT_API_AUTH_STRING
              {{- include "forebay.auth" . | nindent 14 }}
            {{- end }}
            {{- with .Values.prefect.apiKeySecret }}
            - name: PREFECT_API_KEY
              valueFrom: {secretKeyRef: {name: {{ quote . }}, key: api-key}}
            {{- end }}
            {{- with (.Values.webhook | default dict).secret }}
            - name: FOREBAY_WEBHOOK_URL
              valueFrom: {secretKeyRef: {name: {{ quote . }}, key: url}}
            - name: FOREBAY_WEBHOOK_AUTHORIZATION
              valueFrom: {secretKeyRef: {name: {{ quote . }}, key: authorization, optional: true}}
            {{- end }}
            - {name: PREFECT_RUNNER_SERVER_ENABLE, value: "true"}
            - {name: PREFECT_RUNNER_SERVER_HOST, value: 0.0.0.0}
            - {name: PREFECT_RUNNER_SERVER_PORT, value: {{ .Values.worker.healthPort | quote }}}
            {{- if .Values.jobs }}
            - {name: FOREBAY_JOB_TEMPLATES, value: /etc/forebay/config}
            - {name: FOREBAY_SERVICE_ACCOUNT, value: /etc/forebay/account}
            {{- end }}
{{- with $metricsPort }}
---
{{ include "forebay.service" (list $ "worker" "metrics" .) }}
{{- end }}
{{- end }}
