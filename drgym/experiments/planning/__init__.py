"""From an experiment's file to its jobs, and the record of the settings behind them."""
