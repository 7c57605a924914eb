"""Size limits. Each lies well above real use, and a case past one is refused at once."""

FILE_BYTES = 1 << 30
JSON_BYTES = 64 << 20
TOML_BYTES = 1 << 20
SHEET_BYTES = 64 << 20
WORKBOOK_BYTES = 256 << 20  # unpacked
SHEET_CELLS = 10_000_000
SHEET_COLUMNS = 5_000
SHORT_ENTRIES = 1_000
TABLE_ROWS = 50_000_000
STAGES = 10_000
BLOCKS = 1_000
OPENINGS = 10_000
FORWARD_PASSES = 10_000
SCENARIOS = 1_000_000
GAP_PATHS = 100_000
TREE_NODES = 200_000
SIMULATED_STEPS = 100_000
LAG_ORDER = 24
REGIMES = 5
FORESIGHT_ENTRIES = 1_000_000  # in the LPs of all of a backtest's steps
FIT_POINTS = 200
RULE_TERMS = 5_000_000  # in all rows and costs that a function of rules adds
EXPRESSION_DEPTH = 100
EXPRESSION_CHARACTERS = 1_000_000
# Stages times blocks times entities of one kind: the size of one array of limits.
ARRAY_CELLS = 50_000_000
