"""A planner's next questions, as small tables that the report, the export and Python share."""
