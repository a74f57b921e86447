"""Rank copula models by CIC on a real table, and read the winner."""

from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import GridSearchCV

from skcopula import TwoStageCopula
from skcopula.model_selection import InSample, cic_scorer

X = load_breast_cancer(as_frame=True).data[["mean smoothness", "mean compactness"]]

grid = {
    "copula": ["gaussian", "clayton", "clayton180", "gumbel", "frank", "plackett"],
    "margins__0": ["gamma", "lognormal", "weibull"],
    "margins__1": ["gamma", "lognormal", "weibull"],
}
search = GridSearchCV(TwoStageCopula(), grid, scoring=cic_scorer, cv=InSample()).fit(X)

results = search.cv_results_
print(f"The best 5 of {len(results['params'])} models by CIC (higher is better)")
for k in results["rank_test_score"].argsort()[:5]:
    families = " ".join(f"{name:<11}" for name in results["params"][k].values())
    print(f"  {families} {results['mean_test_score'][k]:.2f}")

model = search.best_estimator_
print(f"\n{model.summary()}\n")

high = X.quantile(0.9)
print("Probability that both columns exceed their 90% quantile")
print(f"  by the model:        {model.sf(high):.4f}")
print(f"  share of the rows:   {(high < X).all(axis=1).mean():.4f}")
print(f"  under independence:  {0.1**2:.4f}")
