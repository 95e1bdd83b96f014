"""
An emulator with two outputs and two fidelities
===============================================

A simulator of a heat sink gives its peak temperature and its pressure drop. On a coarse mesh it is cheap but biased,
and on a fine mesh it is right but costly. An emulator learns the shapes from many coarse runs and the bias from a few
fine ones, and says which runs to make next. The simulator here is a made-up formula, so the emulator can be checked.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import qmc

import gspsx as gx

BOUNDS = {"gap": (0.001, 0.004), "speed": (1.0, 5.0), "power": (50.0, 150.0)}  # in m, m/s and W
INPUTS, FINE = list(BOUNDS), ["temperature", "drop"]


def design(count, seed):
    """Return inputs that are spread evenly within their bounds."""
    unit = qmc.LatinHypercube(len(INPUTS), seed=seed).random(count)
    return pd.DataFrame(qmc.scale(unit, *zip(*BOUNDS.values(), strict=True)), columns=INPUTS)


def coarse(runs):
    resistance = (0.5 + 0.15 * np.cos(1500 * runs.gap)) / np.sqrt(runs.speed)
    drop = runs.speed**1.7 * (6 + 4 * np.cos(900 * runs.gap))
    return runs.assign(coarse_temperature=295 + runs.power * resistance, coarse_drop=drop)


def fine(runs):
    """Return the fine mesh's outputs. A coarse run costs next to nothing, so one is made too."""
    runs = coarse(runs)
    temperature = 295 + 1.2 * (runs.coarse_temperature - 295) + 4 * np.sin(runs.speed)
    return runs.assign(temperature=temperature, drop=0.85 * runs.coarse_drop + 3 * runs.speed * np.sin(1200 * runs.gap))


runs = pd.concat([fine(design(8, seed=0)), coarse(design(32, seed=1))], ignore_index=True)

# %%
# Each output at each fidelity is a column, and NaN marks what was not run. The inputs stay in their own units.

field = gx.fit(runs, coords=INPUTS)
print(field.summary())

# %%
# Under "What was chosen, and why", the summary says that each fine output leans on its coarse one. The importance is
# the error that not knowing an input would add, in the output's units. The power does not affect the pressure drop.

print(field.importance().to_pandas().round(1))

# %%
# Which fine runs would tell most? ``next_sites`` chooses them among candidates, each allowing for those before it. The
# gain is the share of the emulator's variance that a run is expected to remove.

chosen = field.next_sites(design(1000, seed=2), 6, responses=FINE).to_dataframe()
print(chosen)
more_runs = pd.concat([runs, fine(chosen[INPUTS])], ignore_index=True)

emulators = {
    "8 fine runs alone": gx.fit(runs.dropna(), coords=INPUTS, responses=FINE),
    "with 32 coarse runs": field,
    "and 6 chosen runs": gx.fit(more_runs, coords=INPUTS),
}
truth = fine(design(500, seed=3))
errors = {name: each.predict(truth[INPUTS]).to_dataframe()[FINE] - truth[FINE] for name, each in emulators.items()}
print(pd.DataFrame({name: np.sqrt(np.square(error).mean()) for name, error in errors.items()}).T.round(2))

# %%
# Those are root mean square errors at 500 new inputs, in K and Pa. The coarse runs cut them, and the chosen runs cut
# them again. Here are the three emulators along one input, with their 95% intervals.

line = pd.DataFrame({"gap": 0.0015, "speed": np.linspace(1, 5, 100), "power": 120.0})
figure, axes = plt.subplots(2, 3, figsize=(10, 5.5), sharex=True, sharey="row", layout="constrained")
for column, (name, emulator) in zip(axes.T, emulators.items(), strict=True):
    predicted = emulator.predict(line, quantiles=[0.025, 0.975])
    for ax, output in zip(column, FINE, strict=True):
        ax.fill_between(line.speed, *predicted[f"{output}_quantile"].transpose("quantile", ...), alpha=0.25)
        ax.plot(line.speed, predicted[output], label="emulator")
        ax.plot(line.speed, fine(line)[output], "k--", label="fine mesh")
        ax.plot(line.speed, coarse(line)[f"coarse_{output}"], ":", color="grey", label="coarse mesh")
    column[0].set_title(name)
    column[1].set_xlabel("speed [m/s]")
axes[0, 0].set_ylabel("temperature [K]")
axes[1, 0].set_ylabel("pressure drop [Pa]")
axes[0, -1].legend()
plt.show()
