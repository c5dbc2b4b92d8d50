"""Use the objective as a PyTorch function, so that a network or any other map can make the model.

    pip install torch
    python examples/pytorch_function.py

Here the map is small: velocities on a coarse grid, kept within bounds and interpolated.
"""

import argparse

import numpy as np
import torch

import distwri

SHAPE, SPACING = (31, 41), 20.0
SLOWEST, FASTEST = 1600.0, 2400.0


class Misfit(torch.autograd.Function):
    """The objective of a tensor of squared slowness. One evaluation gives the gradient too."""

    @staticmethod
    def forward(context, model, objective):
        value, gradient = objective(model.detach().cpu().numpy())
        context.save_for_backward(torch.as_tensor(gradient).to(model))
        return model.new_tensor(value)

    @staticmethod
    def backward(context, outer):
        return outer * context.saved_tensors[0], None


def crosshole_case():
    z, x = SPACING * np.indices(SHAPE)
    truth = 2000 + 150 * np.exp(-((np.hypot(z - 300, x - 400) / 140) ** 2))
    depths = np.linspace(20, 580, 15)
    # Paths from well to well say little of a body's width, so receivers line the surface too.
    receivers = [(z, 780) for z in depths] + [(20, x) for x in range(60, 780, 60)]
    geometry = distwri.Survey([6, 10], [(z, 20) for z in depths], receivers)
    survey = distwri.simulate(distwri.Job(distwri.Model(truth, SPACING), geometry))
    start = distwri.Model(np.full(SHAPE, 2000.0), SPACING)
    return distwri.Job(start, survey, inversion=distwri.Inversion(method="penalty")), truth


def velocity_of(weights):
    fine = torch.nn.functional.interpolate(weights, SHAPE, mode="bicubic", align_corners=True)
    return SLOWEST + (FASTEST - SLOWEST) * torch.sigmoid(fine[0, 0])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=30)
    options = parser.parse_args()

    job, truth = crosshole_case()
    weights = torch.zeros((1, 1, 7, 9), dtype=torch.float64, requires_grad=True)
    optimiser = torch.optim.LBFGS([weights], max_iter=options.steps, line_search_fn="strong_wolfe")
    with distwri.Objective(job) as objective:
        first = objective(objective.start)[0]

        def loss():
            optimiser.zero_grad()
            value = Misfit.apply(1e6 / velocity_of(weights) ** 2, objective) / first
            value.backward()
            return value

        optimiser.step(loss)
    velocity = velocity_of(weights).detach().numpy()
    error = np.linalg.norm(velocity - truth) / np.linalg.norm(job.model.values - truth)
    print(f"error: {error:.3f} of the start's")


if __name__ == "__main__":
    main()
