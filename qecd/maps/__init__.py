"""The maps between levels: the vertical arrows of the paper's Fig. 2."""

from qecd.maps.base import Chain, Map
from qecd.maps.dirac import Dirac
from qecd.maps.feature_map import FeatureMap
from qecd.maps.learned import LearnedMap
from qecd.maps.measure_embedding import MeasureEmbedding
from qecd.maps.observable_map import ObservableMap
from qecd.maps.observable_projection import ObservableProjection
from qecd.maps.preparation import HadamardPreparation, Preparation
from qecd.maps.qft import QFT
from qecd.maps.qubit_encoding import QubitEncoding
from qecd.maps.state_projection import StateProjection

__all__ = [
    "QFT",
    "Chain",
    "Dirac",
    "FeatureMap",
    "HadamardPreparation",
    "LearnedMap",
    "Map",
    "MeasureEmbedding",
    "ObservableMap",
    "ObservableProjection",
    "Preparation",
    "QubitEncoding",
    "StateProjection",
]
