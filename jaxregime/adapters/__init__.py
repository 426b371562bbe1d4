"""Our models as estimators of scikit-learn and skfolio. Each needs the extra of that name."""
