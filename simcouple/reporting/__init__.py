"""What users read about a study or a comparison: terminal text, the HTML report, and exports.

`text` has the terminal's output, `html` the report's sections, and `charts` its figures. The
analyses behind them, such as `sensitivity` and `budget_advice`, are at this level.
"""
