"""A coloured net from the builder."""

import simcouple as sc
from simcouple_adapters.petri import Net

net = Net()
net.parameter("rate", sc.Real(1, 2))
net.define("work", "0.5")
net.record("Part", size="real")
net.place("Buffer", "Part", capacity=4)
net.place("Finished")
net.timed("Arrive", "exponential(1)", outputs={"Buffer": "new({size = work})"})
net.timed("Work", "exponential(p.size / rate)", inputs={"Buffer": "p"}, outputs=["Finished"])
net.immediate("Leave", inputs=["Finished"])
net.measure("stock", "#Buffer")
