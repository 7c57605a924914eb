{{- if .Values.dask.enabled }}
{{- $dask := .Values.dask }}
{{- $protocol := ternary "tcp" "tls" (empty $dask.tlsSecret) }}
{{- if not (or .Values.networkPolicy.enabled $dask.tlsSecret) }}
{{- fail "Dask runs any code that it is sent: keep networkPolicy.enabled, or set dask.tlsSecret" }}
{{- end }}
{{- range $role := list "scheduler" "worker" }}
---
{{ include "forebay.deployment" (list $ (print "dask-" $role)) }}
      volumes: {{- include "forebay.volumes" $ | nindent 8 }}
      containers:
        - name: {{ $role }}
          {{- include "forebay.container" (list $ (print "dask-" $role)) | nindent 10 }}
          command: [dask, {{ $role }}]
          args:
            - --host=$(POD_IP)
            - --protocol={{ $protocol }}
            - --no-dashboard
            - --dashboard-address=$(POD_IP):{{ $dask.healthPort }}
            {{- if eq $role "scheduler" }}
            - --port={{ $dask.port }}
            {{- else }}
            - --nthreads={{ $dask.workers.threads }}
            # Kubernetes restarts a worker and limits its memory, so Dask need not.
            - --no-nanny
            - --memory-limit=0
            - --local-directory=/tmp/dask
            - {{ include "forebay.scheduler" $ }}
            {{- end }}
          ports:
            - {name: health, containerPort: {{ $dask.healthPort }}}
            {{- if eq $role "scheduler" }}
            - {name: main, containerPort: {{ $dask.port }}}
            {{- end }}
          {{- include "forebay.probes" "/health" | nindent 10 }}
          volumeMounts: {{- include "forebay.mounts" $ | nindent 12 }}
          env:
            - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
            # The HTTP port has no authentication, so it serves nothing but the probe.
            - name: DASK_DISTRIBUTED__{{ upper $role }}__HTTP__ROUTES
              value: '["distributed.http.health"]'
            {{- include "forebay.daskEnv" $ | nindent 12 }}
{{- end }}
---
{{ include "forebay.service" (list . "dask-scheduler" "main" $dask.port) }}
{{- end }}
