"""The JSON files of a case, field by field. Unknown keys are refused, never dropped."""
