"""Walk-forward backtests: the engine, its strategies, and refits on padded windows."""
