"""A clinic with booked patients, who come early or late and take an uncertain time."""

import random
import statistics

import simpy

FEE = 60.0
DOCTOR_PER_HOUR = 110.0
ROOMS_PER_HOUR = 9.0  # times the square of the doctors: each further room costs more
DAYS = 20


def simulate(doctors, slot, order, hours, seed):
    """Return the mean daily profit and the mean waiting time.

    Parameters are passed by name. The argument `seed` tells simcouple that the model is stochastic.
    """
    rng = random.Random(seed)
    days = [one_day(doctors, slot, order, hours, rng) for _ in range(DAYS)]
    profits, waits = zip(*days, strict=True)
    return {"profit": statistics.mean(profits), "wait": statistics.mean(waits)}


def one_day(doctors, slot, order, hours, rng):
    env = simpy.Environment()
    staff = simpy.PriorityResource(env, doctors)
    waits = []

    def patient(appointment):
        yield env.timeout(max(0, rng.gauss(appointment, 5)))
        arrival, treatment = env.now, rng.gammavariate(2, 9)
        with staff.request(priority=treatment if order == "shortest first" else 0) as turn:
            yield turn
            waits.append(env.now - arrival)
            yield env.timeout(treatment)

    for booking in range(int(hours * 60 / slot)):
        env.process(patient(booking * slot))
    env.run()
    paid_hours = max(hours, env.now / 60)
    cost = paid_hours * (DOCTOR_PER_HOUR * doctors + ROOMS_PER_HOUR * doctors**2)
    return FEE * len(waits) - cost, statistics.mean(waits)
