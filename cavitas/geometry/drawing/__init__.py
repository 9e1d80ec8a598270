"""From a layout to the drawn shape that solvers and exporters read."""
