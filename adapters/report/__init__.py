"""`report.html`: a backtest as one self-contained page."""
