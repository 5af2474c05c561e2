"""The types that scikit-learn looks for. Only a program that has loaded it imports this file."""

from sklearn import exceptions
from sklearn.utils import ClassifierTags, Tags, TargetTags

from streambma.errors import NotReadyError


class NotFittedError(NotReadyError, exceptions.NotFittedError):  # type: ignore[misc]
    """The error of an unfitted model, which scikit-learn and streambma each catch as their own."""


def tags() -> Tags:
    binary = ClassifierTags(multi_class=False)
    return Tags("classifier", TargetTags(required=True), classifier_tags=binary)
