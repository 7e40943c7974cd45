"""The families of waiting times, for scenarios that are built in Python."""

from sojourn.scenarios.distributions import (
    Custom,
    Exponential,
    ExponentialIncidence,
    ExpPolynomialHazard,
    Fixed,
    Gamma,
    Gompertz,
    Hypoexponential,
    LogisticHazard,
    LogisticIncidence,
    LogLogistic,
    LogNormal,
    Piecewise,
    PolynomialHazard,
    Trapezoid,
    Weibull,
)

__all__ = [
    "Custom",
    "ExpPolynomialHazard",
    "Exponential",
    "ExponentialIncidence",
    "Fixed",
    "Gamma",
    "Gompertz",
    "Hypoexponential",
    "LogLogistic",
    "LogNormal",
    "LogisticHazard",
    "LogisticIncidence",
    "Piecewise",
    "PolynomialHazard",
    "Trapezoid",
    "Weibull",
]
