"""A controller that slows the main road down for a while."""


def step(sumo, params):
    if sumo.simulation.getTime() == 10:
        sumo.edge.setMaxSpeed("left0A0", 10)
