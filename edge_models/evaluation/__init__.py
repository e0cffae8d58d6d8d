"""Cross-validation by cell, with the plain methods beside every model."""

from edge_models.evaluation.cross_validation import Evaluation, ScoredCell, evaluate
from edge_models.evaluation.life import LifeScore, evaluate_life

__all__ = ["Evaluation", "LifeScore", "ScoredCell", "evaluate", "evaluate_life"]
