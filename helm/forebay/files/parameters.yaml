# Each flow's parameters, so that a wrong name fails the install. A test compares them with the flows.
study:
  required: [case, out]
  optional: [settings, iterations, time_limit, gap, boundary, simulate, rules]
chain:
  required: [studies, out]
  optional: []
sweep:
  required: [case, out, variants]
  optional: [settings, iterations, time_limit, gap, simulate, rules]
all: [scheduler, workers, overwrite, dated, start, timezone, observed, warm_start, keep_runs, keep_days,
  require_checks]
