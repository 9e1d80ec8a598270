"""Every benchmark in one run, on an otherwise idle machine. `--quick` leaves out the large cases."""

import sys

import designs
import fdtd_savings
import posts_and_septa
import preview
import random_boxes
import random_data_sheets
import random_diplexers
import random_filters
import random_stepped
import scaling
import solids
import solvers
import with_openems
import yardstick

if __name__ == "__main__":
    solvers.measure()
    yardstick.measure()
    solids.measure("--quick" not in sys.argv)
    scaling.measure()
    preview.measure()
    fdtd_savings.measure()
    random_filters.measure()
    random_data_sheets.measure()
    random_boxes.measure()
    random_diplexers.measure()
    random_stepped.measure()
    posts_and_septa.measure()
    with_openems.measure(with_openems.CHECKED if "--quick" in sys.argv else with_openems.ROWS)
    designs.measure(yardstick.CASES if "--quick" in sys.argv else designs.designable())
