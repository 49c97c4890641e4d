"""A production line as a coloured Petri net. Times are in minutes.

    orders -> saw -> buffer -> mills -> test -> shipped
                       ^                 |
                       +---- rework -----+

An order needs a pallet from the saw until it is shipped, and is lost if too many are waiting.
"""

import simcouple as sc
from simcouple_adapters.petri import Net

PRODUCTS = {
    "bracket": {"every": 5, "sawing": 1.5, "milling": 5, "faulty": 0.03, "margin": 14},
    "housing": {"every": 12, "sawing": 3.0, "milling": 14, "faulty": 0.15, "margin": 45},
}

net = Net()
net.parameter("mills", sc.Integer(1, 6))
net.parameter("pallets", sc.Integer(2, 20))
net.parameter("buffer", sc.Integer(1, 10))
net.parameter("speed", sc.Real(0.8, 1.6, step=0.05))  # Faster milling makes more faulty parts.

net.record("Part", product="string", sawing="real", milling="real", faulty="real")
net.place("Orders", "Part", capacity=8)
net.place("Pallets", tokens="pallets")
net.place("Saw", "Part", capacity=1)
net.place("Buffer", "Part", capacity="buffer")
net.place("Mills", "Part", capacity="mills", order="random")
net.place("Test", "Part")
net.place("Rework", "Part")
net.place("Passed", "Part")

for name, product in PRODUCTS.items():
    fields = ", ".join(f"{key} = {product[key]}" for key in ("sawing", "milling", "faulty"))
    part = f'new({{product = "{name}", {fields}}})'
    net.timed(f"Order_{name}", f"exponential({product['every']})", outputs={"Orders": part})
    net.immediate(
        f"Ship_{name}", inputs={"Passed": "p"}, guard=f'p.product == "{name}"', outputs=["Pallets"]
    )

net.immediate("Release", inputs={"Orders": "p", "Pallets": 1}, outputs={"Saw": "p"})
net.timed(
    "Sawing",
    "uniform(0.8 * p.sawing, 1.2 * p.sawing)",
    inputs={"Saw": "p"},
    outputs={"Buffer": "p"},
)
net.immediate("Load", inputs={"Buffer": "p"}, outputs={"Mills": "p"})
net.timed(
    "Milling",
    "normal(p.milling / speed, 1)",
    servers="infinite",  # All parts in Mills are milled at once, up to its capacity.
    inputs={"Mills": "p"},
    outputs={"Test": "p"},
)
net.immediate(
    "Pass", weight="1 - p.faulty * speed ^ 3", inputs={"Test": "p"}, outputs={"Passed": "p"}
)
net.immediate("Fail", weight="p.faulty * speed ^ 3", inputs={"Test": "p"}, outputs={"Rework": "p"})
net.timed(
    "Reworking",
    "exponential(10)",
    inputs={"Rework": "p"},
    outputs={"Buffer": "p(milling = p.milling / 2, faulty = p.faulty / 2)"},
)

margins = " + ".join(f"{product['margin']} * #Ship_{name}" for name, product in PRODUCTS.items())
net.measure("profit", f"60 * ({margins} - 20 * #Fail) - 55 * mills - 3 * pallets - 2 * buffer")
net.measure("lead_time", "mean(#Orders + pallets - #Pallets) / mean(#Release)")  # Little's law
