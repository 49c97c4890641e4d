"""Print the largest deflection, the largest von Mises stress and the volume in girder.dat."""

import math
from pathlib import Path

tables = {}
for words in filter(None, map(str.split, Path("girder.dat").read_text().splitlines())):
    if words[0].isalpha():
        rows = tables[words[0]] = []
    else:
        rows.append([float(word) for word in words[:8]])


def von_mises(xx, yy, zz, xy, xz, yz):
    normal = (xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2
    return math.sqrt(normal / 2 + 3 * (xy**2 + xz**2 + yz**2))


deflection = max(math.hypot(*row[1:4]) for row in tables["displacements"])
stress = max(von_mises(*row[2:8]) for row in tables["stresses"])
print(f"deflection={deflection} stress={stress} volume={tables['total'][0][0]}")
