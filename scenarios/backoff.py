"""A back-off controller, as a SimPy process. Run it with Python.

The transmitter takes its estimate of the cross-link for better than it is, so `chance` collides far too
often. The controller learns from collisions alone: each one makes the transmitter trust the estimate
less, and quiet slots make it trust the estimate more. The steps balance at the allowed collision rate.
"""

import linksim

TARGET = 0.05  # the share of slots that may collide
STEP = 0.004  # how far one collision raises the assumed error
PATIENCE = 100  # the most slots to wait for a collision

scenario = linksim.load(
    {
        "slots": 12_000,
        "ofdm": {"waveform": "frequency"},
        "secondary": {"power": "40 W", "mean_gain": 1.0},
        "primary": [{"limit": "10 W", "collision": TARGET, "variance": 1.75}],
        "estimation": {"model": "pilot", "rho": 0.4, "assumed_rho": 0.3},
        "allocator": {"policy": "chance"},
    }
)
sim = linksim.Simulation(scenario)


def back_off():
    yield sim.env.timeout(2_000)
    sim.set({}, phase="controller on")
    rho = sim.settings.estimation.assumed_rho
    while True:
        since = sim.slot
        collision = sim.next_collision()
        fired = yield collision | sim.env.timeout(PATIENCE)
        rho += STEP * ((collision in fired) - TARGET * (sim.slot - since))
        sim.set({"estimation.assumed_rho": rho})  # in force from the very next slot


def mark_settled():
    yield sim.env.timeout(3_000)
    sim.set({}, phase="settled")


sim.env.process(back_off())
sim.env.process(mark_settled())
result = sim.run()

for phase in result.phases:
    name, collisions = phase.name or "no controller", phase.primary[0].collision.value
    print(f"{name:14} collides in {collisions:6.1%} of slots, sends {phase.ase.sent.value:.1f} bits")
print(f"the assumed rho ended at {sim.settings.estimation.assumed_rho:.3f}; the truth is 0.4")
linksim.save(result, "results/runs/backoff")
