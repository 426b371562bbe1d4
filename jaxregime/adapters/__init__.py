"""The models as estimators of scikit-learn and skfolio. Each adapter needs the extra of that
name."""
