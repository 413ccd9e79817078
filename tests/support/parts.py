"""A student's own parts, written as the manual says. Only public names are used."""

import numpy as np

import qecd


class Sobolev(qecd.algebra.Kernel):
    def __init__(self, dimension, order=1):
        super().__init__(dimension)
        self.order = order

    def log_weight(self, j):
        return -self.order * np.log1p(j**2) / 2
