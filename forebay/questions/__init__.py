"""What is asked of a trained run: water values, what-ifs, backtests and exports."""
