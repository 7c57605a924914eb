{{- /* What the schema cannot say. `forebay serve` checks the same, but only once it is installed. */}}
{{- $problems := list }}
{{- $zones := regexFindAll "\\S+" (.Files.Get "files/time-zones.txt") -1 }}
{{- $flows := .Files.Get "files/parameters.yaml" | fromYaml }}
{{- $names := dict }}
{{- $places := dict }}
{{- range $schedule := .Values.schedules }}
  {{- $own := list }}
  {{- $given := .parameters }}
  {{- if hasKey $names .name }}
    {{- $own = append $own "two schedules have this name. Rename one" }}
  {{- end }}
  {{- $_ := set $names .name true }}

  {{- with .cron }}
    {{- with include "forebay.cronProblem" . }}
      {{- $own = append $own (printf "cron '%s': %s" $schedule.cron .) }}
    {{- end }}
  {{- end }}
  {{- range compact (list .timezone $given.timezone) }}
    {{- if not (has . $zones) }}
      {{- $own = append $own (printf "timezone: there is no '%s'. Give an IANA name, such as America/Sao_Paulo" .) }}
    {{- end }}
  {{- end }}

  {{- $flow := get $flows (.flow | default "study") }}
  {{- $known := concat $flow.required $flow.optional $flows.all }}
  {{- range $name, $_ := $given }}
    {{- if not (has $name $known) }}
      {{- $own = append $own (printf "parameters.%s: it is unknown. Use one of: %s" $name (join ", " $known)) }}
    {{- end }}
  {{- end }}
  {{- range $flow.required }}
    {{- if not (hasKey $given .) }}
      {{- $own = append $own (printf "parameters.%s: it is missing. Add it" .) }}
    {{- end }}
  {{- end }}
  {{- $stores := keys ($given.variants | default dict) }}
  {{- range $given.studies }}{{ $stores = append $stores .name }}{{ end }}
  {{- if ne (len $stores) (len (uniq (regexFindAll "\\S+" (lower (join " " $stores)) -1))) }}
    {{- $own = append $own "two studies would share a store. Give each a name of its own" }}
  {{- end }}

  {{- $dated := not (has (lower (toString $given.dated)) (list "false" "no" "off" "0")) }}
  {{- if and (not $dated) (or $given.keep_runs $given.keep_days (eq (toString $given.warm_start) "latest")) }}
    {{- $own = append $own "keep_runs, keep_days and a warm_start of 'latest' need dated runs. Remove them, or `dated`" }}
  {{- end }}
  {{- $place := regexReplaceAll "^s3a:" (clean $given.out) "s3:" }}
  {{- $earlier := get $places $place }}
  {{- if and $earlier (or $dated $earlier.dated) }}
    {{- $own = append $own (printf "parameters.out: the schedule %s keeps its runs in the same place. Give each schedule an `out` of its own" $earlier.name) }}
  {{- end }}
  {{- $_ := set $places $place (dict "name" .name "dated" $dated) }}

  {{- range $own }}
    {{- $problems = append $problems (printf "schedule %s: %s." $schedule.name .) }}
  {{- end }}
{{- end }}

{{- /* To Kubernetes, 16GB is nothing, 16 is bytes, and 16m is thousandths of one. */}}
{{- $sizes := dict "prefect.server.volume.size" .Values.prefect.server.volume.size }}
{{- $resources := dict
  "worker.resources" .Values.worker.resources "prefect.server.resources" .Values.prefect.server.resources
  "dask.scheduler.resources" .Values.dask.scheduler.resources "dask.workers.resources" .Values.dask.workers.resources }}
{{- range $step, $own := .Values.jobs }}{{ $_ := set $resources (print "jobs." $step) $own }}{{ end }}
{{- range $place, $own := $resources }}
  {{- range $side, $amounts := pick $own "requests" "limits" }}
    {{- range $name, $size := pick $amounts "memory" "ephemeral-storage" }}
      {{- if ne (toString $size) "0" }}{{ $_ := set $sizes (join "." (list $place $side $name)) $size }}{{ end }}
    {{- end }}
  {{- end }}
{{- end }}
{{- range $place, $size := $sizes }}
  {{- if not (regexMatch "^(\\d*\\.?\\d+(Ki|Mi|Gi|Ti|Pi|k|M|G|T|P|[eE]\\+?\\d+)|\\d{7,}|\\d{10,}m)$" (toString $size)) }}
    {{- $problems = append $problems (printf "%s: '%v' is not a size as Kubernetes writes one. Give it as in 16Gi or 512Mi." $place $size) }}
  {{- end }}
{{- end }}

{{- if not (or .Values.prefect.apiUrl .Values.prefect.authSecret) }}
  {{- $problems = append $problems "prefect.authSecret: the release's own server needs a password. Name a Secret." }}
{{- end }}
{{- if and .Values.prefect.apiKeySecret (not .Values.prefect.apiUrl) }}
  {{- $problems = append $problems "prefect.apiKeySecret: a key is for Prefect Cloud. Set prefect.apiUrl too." }}
{{- end }}
{{- with .Values.caBundle }}
  {{- if and .configMap .secret }}
    {{- $problems = append $problems "caBundle: it names both a configMap and a secret. Keep one." }}
  {{- end }}
{{- end }}
{{- if and .Values.dask.enabled (eq (int .Values.dask.port) (int .Values.dask.healthPort)) }}
  {{- $problems = append $problems "dask.healthPort: it is also dask.port. Choose another." }}
{{- end }}
{{- if eq (include "forebay.metricsPort" .) (toString (int .Values.worker.healthPort)) }}
  {{- $problems = append $problems "metrics.port: it is also worker.healthPort. Choose another." }}
{{- end }}
{{- with $problems }}
  {{- fail (print "\n" (join "\n" .)) }}
{{- end }}
