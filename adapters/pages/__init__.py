"""What the report and the live page share: their look, their charts, and the chart library.

`uplot/` holds uPlot 1.6.32 as published, with its MIT licence.
"""
