"""A 100-year design flood from simulated annual peaks and volumes, with its uncertainty.

Run it with: python examples/flood_design.py
"""

from pathlib import Path

from skcopula import FocusedSelector, JointDistribution, TwoStageCopula, copulas, foci, margins
from skcopula.plotting import ReturnPeriodDisplay

columns = [margins.GEV(0.1, 800, 250), margins.GEV(0.05, 60, 18)]
river = JointDistribution(copulas.Gumbel(2), columns, names=["peak", "volume"])
floods = river.sample(90, random_state=0)

# The record can judge the models at a flood that it has seen a dozen times.
candidates = [TwoStageCopula(name, "gev") for name in ("gumbel", "gaussian", "frank", "clayton")]
selector = FocusedSelector(foci.ReturnPeriod({"peak": 1150, "volume": 85}), candidates).fit(floods)
print(selector.summary())

model = selector.best_estimator_
for kind in "or", "kendall", "and":
    event = model.design_event(100, kind)
    focus = foci.ReturnPeriod(event, kind)
    lower, upper = model.estimate(focus).conf_int()
    print(
        f"{kind:>7}: peak {event['peak']:.0f}, volume {event['volume']:.0f}. Its period is 100 "
        f"years ({lower:.0f} to {upper:.0f}); in truth {focus.value(river):.0f}."
    )

Path("figures").mkdir(exist_ok=True)
display = ReturnPeriodDisplay.from_estimator(model, periods=[10, 100], kind="and")
display.figure_.savefig("figures/flood_design.png")
