"""The imaging process. It may fall behind, coarsen, or crash and restart without costing a line."""
