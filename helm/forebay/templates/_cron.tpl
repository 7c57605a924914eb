{{/* Says what is wrong with a cron, as Prefect reads one, or gives nothing. */}}
{{- define "forebay.cronProblem" -}}
{{- $aliases := list "@hourly" "@daily" "@midnight" "@weekly" "@monthly" "@yearly" "@annually" }}
{{- $fields := regexSplit "\\s+" (lower (trim .)) -1 }}
{{- if has (lower .) $aliases }}
{{- else if ne (len $fields) 5 -}}
it must have five fields (minute, hour, day, month, weekday), or be one of {{ join ", " $aliases }}
{{- else }}
  {{- $months := list "jan" "feb" "mar" "apr" "may" "jun" "jul" "aug" "sep" "oct" "nov" "dec" }}
  {{- $kinds := list
    (dict "name" "minute" "least" 0 "most" 59 "words" list)
    (dict "name" "hour" "least" 0 "most" 23 "words" list)
    (dict "name" "day" "least" 1 "most" 31 "words" list)
    (dict "name" "month" "least" 1 "most" 12 "words" $months)
    (dict "name" "weekday" "least" 0 "most" 7 "words" (list "sun" "mon" "tue" "wed" "thu" "fri" "sat")) }}
  {{- $problem := "" }}
  {{- range $position, $kind := $kinds }}
    {{- $field := index $fields $position }}
    {{- if include "forebay.cronFieldIsBad" (list $kind $field) }}
      {{- $problem = printf "'%s' is no %s (%d to %d)" $field $kind.name $kind.least $kind.most }}
    {{- end }}
  {{- end }}
  {{- $problem | default (include "forebay.cronNeverFires" (list (index $fields 2) (index $fields 3))) }}
{{- end }}
{{- end }}

{{/* Takes a field's kind and its text. */}}
{{- define "forebay.cronFieldIsBad" -}}
{{- $kind := first . }}
{{- $items := splitList "," (last .) }}
{{- if and (eq (last .) "?") (has $kind.name (list "day" "weekday")) }}{{ $items = list }}{{ end }}
{{- $counted := 0 }}
{{- range $item := $items }}
  {{- if eq $kind.name "weekday" }}
    {{- /* As in mon#2, the second Monday, and l5, the last Friday. */}}
    {{- if regexMatch "^(\\w+|[a-z]+-[a-z]+)#[1-5]$|^l\\d$" $item }}
      {{- $counted = add1 $counted }}
      {{- $item = regexReplaceAll "^l|#.$" $item "" }}
    {{- end }}
  {{- else if eq $kind.name "day" }}
    {{- $item = regexReplaceAll "^l$|(-)l\\b" $item "${1}31" }}
  {{- end }}
  {{- if not (regexMatch "^(\\*|\\w+(-\\w+)?)(/0*[1-9]\\d*)?$" $item) }}bad{{ end }}
  {{- range regexFindAll "\\w+" (first (splitList "/" $item)) -1 }}
    {{- $inRange := and (regexMatch "^\\d{1,9}$" .) (ge (atoi .) $kind.least) (le (atoi .) $kind.most) }}
    {{- if not (or $inRange (has . $kind.words)) }}bad{{ end }}
  {{- end }}
{{- end }}
{{- /* Prefect cannot mix those with plain weekdays. */}}
{{- if and $counted (ne (int $counted) (len (without $items "*"))) }}bad{{ end }}
{{- end }}

{{/* Takes the fields of the day and of the month. */}}
{{- define "forebay.cronNeverFires" -}}
{{- $february := "(0?2|feb)" }}
{{- $short := "(0?[2469]|11|feb|apr|jun|sep|nov)" }}
{{- $late := "(30|31|30-31)" }}
{{- $inFebruary := and (regexMatch (printf "^%s(,%s)*$" $late $late) (first .)) (regexMatch (printf "^%s(,%s)*$" $february $february) (last .)) }}
{{- if or $inFebruary (and (eq (first .) "31") (regexMatch (printf "^%s(,%s)*$" $short $short) (last .))) -}}
it names a day that its months do not have
{{- end }}
{{- end }}
