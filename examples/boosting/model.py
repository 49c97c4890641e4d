"""One random holdout of a gradient-boosted classifier, on the digits that scikit-learn ships."""

from importlib.util import find_spec

from sklearn.datasets import load_digits
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import train_test_split

FEATURES, DIGITS = load_digits(return_X_y=True)
IS_ODD = DIGITS % 2


def holdout(seed, rounds, eta, depth, columns, l2, positive_weight, **xgboost_only):
    shared = {"learning_rate": eta, "max_depth": depth, "random_state": seed}
    if find_spec("xgboost"):
        from xgboost import XGBClassifier

        own = {"colsample_bytree": columns, "reg_lambda": l2, "scale_pos_weight": positive_weight}
        model = XGBClassifier(n_estimators=rounds, **shared, **own, **xgboost_only)
    else:
        own = {"max_features": columns, "l2_regularization": l2}
        weights = {0: 1, 1: positive_weight}
        model = HistGradientBoostingClassifier(
            max_iter=rounds, class_weight=weights, **shared, **own
        )
    # The split depends on the seed alone, so replications of two designs are pairs.
    train, test, known, truth = train_test_split(FEATURES, IS_ODD, test_size=0.2, random_state=seed)
    return {"error": 1 - model.fit(train, known).score(test, truth)}
