"""An ensemble of perceptrons, trained all at once by matrix products in single precision."""

import numpy as np

from forecomb_db.core.arrays import Floats

# First steps are in standard deviations of the noise.
COLD_EPOCHS, COLD_STEP = 100, 0.1
WARM_EPOCHS, WARM_STEP = 12, 0.02
LARGEST_STEP = 0.5
# Weight decay helps noisy series and hurts smooth ones, so it is this many times the noise variance.
PRIOR_PRECISION = 4.0
LINEAR_RANGE = 0.1  # of the inputs to tanh


class Perceptrons:
    """`repeats` networks of `hidden` tanh units and a linear output, whose forecasts are averaged."""

    def __init__(self, inputs: int, hidden: int, repeats: int, seed: int, stored: Floats | None) -> None:
        size = repeats * (hidden * (inputs + 1) + 1)
        self._shape = (repeats, hidden, inputs)
        self.is_warm = stored is not None and len(stored) == size
        start = stored if self.is_warm else np.random.default_rng(seed).uniform(-0.35, 0.35, size)
        self.weights = np.array(start, np.float32)

    def predict(self, inputs: Floats) -> float:
        first, second, bias = self._layers(self.weights)
        return float(np.tanh(first @ inputs) @ second.ravel() + bias.sum()) / len(bias)

    def start_linear(self, inputs: Floats, targets: Floats) -> None:
        """Move the random weights near the linear autoregression, which training alone is slow to find."""
        first, second, bias = self._layers(self.weights)
        first[:] = LINEAR_RANGE * (first + _linear_fit(inputs, targets)[0])
        second[:] = 1 / (LINEAR_RANGE * second.shape[2])
        bias[:] = 0

    def train(self, inputs: Floats, targets: Floats) -> None:
        """Resilient backpropagation (iRprop−): each weight's step grows while its gradient keeps its sign."""
        epochs, first_step = (WARM_EPOCHS, WARM_STEP) if self.is_warm else (COLD_EPOCHS, COLD_STEP)
        _, noise = _linear_fit(inputs, targets)
        decay = PRIOR_PRECISION * noise
        single_inputs, single_targets = inputs.astype(np.float32), targets.astype(np.float32)
        steps, previous = np.full_like(self.weights, first_step * noise**0.5), np.zeros_like(self.weights)
        for _ in range(epochs):
            direction = np.sign(self.gradient(single_inputs, single_targets, decay))
            agreement = direction * previous
            steps *= 1 + agreement * (0.35 - 0.15 * agreement)  # 1.2 if the sign held, 0.5 if it flipped
            np.minimum(steps, LARGEST_STEP, out=steps)
            previous = direction * (agreement >= 0)
            self.weights -= previous * steps

    def gradient(self, inputs: np.ndarray, targets: np.ndarray, decay: float) -> np.ndarray:
        """Of half the sum of each network's squared errors and of `decay` times its squared weights."""
        repeats, hidden, _ = self._shape
        first, second, bias = self._layers(self.weights)
        activations = np.tanh(first @ inputs).reshape(repeats, hidden, -1)
        errors = second @ activations + (bias - targets)
        gradient = decay * self.weights
        by_first, by_second, by_bias = self._layers(gradient)
        by_bias += errors.sum(axis=2, keepdims=True)
        by_second += errors @ activations.mT
        backwards = (1 - activations * activations) * errors
        by_first += second.reshape(-1, 1) * (backwards.reshape(repeats * hidden, -1) @ inputs.T)
        return gradient

    def _layers(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Views of the hidden weights, the output weights and the output biases."""
        repeats, hidden, inputs = self._shape
        split = repeats * hidden * inputs
        return (
            flat[:split].reshape(-1, inputs),
            flat[split:-repeats].reshape(repeats, 1, hidden),
            flat[-repeats:].reshape(repeats, 1, 1),
        )


def _linear_fit(inputs: Floats, targets: Floats) -> tuple[np.ndarray, float]:
    """The weights and noise variance of a linear autoregression; with too few cases, all is noise."""
    spare = len(targets) - len(inputs)
    if spare < 2:
        return np.zeros(len(inputs)), 1.0
    weights = np.linalg.solve(inputs @ inputs.T + 1e-6 * np.eye(len(inputs)), inputs @ targets)
    return weights, float(np.sum((targets - weights @ inputs) ** 2)) / spare
