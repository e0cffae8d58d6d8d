"""Capacity labels, counted from a log's own discharges."""

from edge_models.logs.labels.counting import LabelCounter, counted_labels, known_labels, labels_for

__all__ = ["LabelCounter", "counted_labels", "known_labels", "labels_for"]
