"""Stands in for your own program: it reads an input file, writes a table and prints the mass."""

import sys

DENSITY = {"steel": 7.85e-6, "aluminium": 2.70e-6}  # kg per cubic mm

with open(sys.argv[1]) as lines:
    case = dict(line.split() for line in lines)
width, height, load, length = (float(case[key]) for key in ("width", "height", "load", "length"))

with open("beam.csv", "w") as table:
    print("x_mm,stress_MPa", file=table)
    for x in range(0, int(length) + 1, 50):
        print(f"{x},{6 * load * (length - x) / (width * height**2)}", file=table)

print(f"mass = {DENSITY[case['material']] * width * height * length} kg")
