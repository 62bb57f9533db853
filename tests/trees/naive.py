"""The GBST paper's Algorithms 1 to 4 in plain NumPy, as slowly and literally as they read."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Settings:
    trees: int = 3
    depth: int = 3
    rate: float = 0.5
    band_penalty: float = 2.0
    level_penalty: float | None = None
    tolerance: float = 0.0


def solve_leaf(G, H, settings):
    """Weights per band and the fall in loss. With a shared level, by a plain linear solve."""
    if settings.level_penalty is None:
        weights = -G / (H + settings.band_penalty)  # Eq. 16
        return weights, -0.5 * G @ weights  # Eq. 17
    design = np.column_stack([np.ones(len(G)), np.eye(len(G))])
    penalty = np.diag([settings.level_penalty, *[settings.band_penalty] * len(G)])
    weights = design @ np.linalg.solve(design.T * H @ design + penalty, -design.T @ G)
    return weights, -0.5 * G @ weights


def proposals(x, h, tolerance):
    """Algorithm 3: for each month, a threshold whenever the weighted rank has moved enough."""
    values = np.unique(x[~np.isnan(x)])
    if not tolerance:
        return values
    chosen = set(values[-1:])
    for month in h.T:
        passed = 0.0
        for value in values:
            below = month[x <= value].sum()
            if below > passed and below - passed >= tolerance * month[~np.isnan(x)].sum():
                chosen.add(value)
                passed = below
    return sorted(chosen)


def grow(X, g, h, rows, depth, settings):
    """Algorithms 1 and 4, applied recursively. Returns the leaves as (rows, weights)."""
    weights, unsplit = solve_leaf(g[rows].sum(0), h[rows].sum(0), settings)
    best_gain, best = 1e-9, None
    for x in X[rows].T if depth else []:
        for threshold in proposals(x, h[rows], settings.tolerance):
            for left in (x <= threshold, (x <= threshold) | np.isnan(x)):
                sides = rows[left], rows[~left]
                scores = [solve_leaf(g[s].sum(0), h[s].sum(0), settings)[1] for s in sides]
                if sum(scores) - unsplit > best_gain and all(map(len, sides)):
                    best_gain, best = sum(scores) - unsplit, sides
    if best is None:
        return [(rows, weights)]
    return [leaf for side in best for leaf in grow(X, g, h, side, depth - 1, settings)]


def on_noise_scale(at_risk, happened, weight):
    """The weights at which the first gradients' sum of squares is that of unweighted loans."""
    start = weight @ happened / (weight @ at_risk)
    squares = (at_risk * (start - happened)).sum(axis=1) ** 2
    return weight * (weight @ squares) / (weight**2 @ squares)


def boost(X, at_risk, happened, weight, band, settings):
    """Algorithm 2, on (loans, months) masks. Returns each tree's leaves, hazards and losses."""
    start = weight @ happened / (weight @ at_risk)  # Eq. 19
    f = np.tile(np.log(start / (1 - start)), (len(X), 1))
    to_bands = np.eye(band.max() + 1)[band]
    counted = weight[:, None] * at_risk
    trees, losses = [], []
    for _ in range(settings.trees):
        hazard = 1 / (1 + np.exp(-f))
        g = (counted * (hazard - happened)) @ to_bands  # Eq. 14
        h = (counted * hazard * (1 - hazard)) @ to_bands  # Eq. 15
        trees.append(grow(X, g, h, np.arange(len(X)), settings.depth, settings))
        for rows, weights in trees[-1]:
            f[rows] += settings.rate * weights[band]
        losses.append((counted * np.logaddexp(0, np.where(happened, -f, f))).sum() / weight.sum())
    return trees, 1 / (1 + np.exp(-f)), losses


def leaves_of(ensemble, tree, X):
    """Walk one of the kernels' trees in Python: {rows in a leaf: its weights}."""
    root, rows_by_leaf = ensemble.roots[tree], {}
    for row, x in enumerate(X):
        node = root
        while ensemble.left[node] >= 0:
            value = x[ensemble.feature[node]]
            is_blank = np.isnan(value)
            goes_left = (
                ensemble.missing_left[node] if is_blank else value <= ensemble.threshold[node]
            )
            node = root + ensemble.left[node] + (not goes_left)
        rows_by_leaf.setdefault(node, []).append(row)
    return {tuple(rows): ensemble.value[node] for node, rows in rows_by_leaf.items()}
