"""DeepHit's two losses and its training loop. The only module that imports PyTorch."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import torch

from gbst_core.models.deephit.network import Weights, logits
from gbst_core.models.holdout import EarlyStopping
from gbst_core.utils.progress import Progress, ProgressCallback

PATIENCE = 8
MIN_BATCH, MAX_BATCH, BATCHES = 128, 1024, 16
WEIGHT_DECAY = 0.1


class LoanBatch(NamedTuple):
    """Loans' design rows, their slots from `slots_of`, and their weights."""

    design: Any
    entered: Any
    passed: Any
    ended: Any
    weight: Any

    def take(self, rows: np.ndarray) -> "LoanBatch":
        """Return these rows as tensors."""
        return LoanBatch(*(torch.as_tensor(np.ascontiguousarray(part[rows])) for part in self))


def log_shares(scores: Any) -> Any:
    """Return the log probability of every slot, the last included."""
    return torch.log_softmax(torch.nn.functional.pad(scores, (0, 1)), dim=1)


def likelihood_loss(log_share: Any, loans: LoanBatch) -> Any:
    """Return minus the mean log probability of each loan's slot, or of those still ahead of it.

    For a loan that entered late, that is given that it came as far as its entry.
    """
    ahead = torch.arange(log_share.shape[1]) - loans.passed[:, None]
    possible = torch.where(loans.ended[:, None], ahead == 0, ahead >= 0)
    log_likelihood = torch.logsumexp(log_share.masked_fill(~possible, -torch.inf), dim=1)
    if loans.entered.any():
        log_likelihood = log_likelihood - torch.logsumexp(
            log_share.masked_fill(~_has_entered(log_share, loans), -torch.inf), dim=1
        )
    return -(loans.weight * log_likelihood).sum() / loans.weight.sum()


def ranking_loss(log_share: Any, loans: LoanBatch, causes: int, scale: float) -> Any:
    """Return the sum over pairs of exp((F(outlaster) - F(ended)) / scale).

    F is the incidence at the earlier loan's end. The exponential is a product of a term for each
    loan, so no pair is ever formed. The outlaster must have been in view then.
    """
    share = log_share[:, :-1].exp()
    incidence = share.reshape(len(share), -1, causes).cumsum(dim=1).reshape(share.shape)
    ahead = torch.arange(share.shape[1]) - loans.passed[:, None]
    weight, raised = loans.weight / loans.weight.sum(), (incidence / scale).exp()
    outlasters = weight @ (raised * ((ahead < 0) & _has_entered(share, loans)))
    return (weight * loans.ended) @ ((ahead == 0) / raised) @ outlasters


def _has_entered(by_slot: Any, loans: LoanBatch) -> Any:
    return torch.arange(by_slot.shape[1]) >= loans.entered[:, None]


def train(
    model: Any,
    start: Weights,
    loans: LoanBatch,
    held_out: np.ndarray,
    epochs: int,
    random: np.random.Generator,
    progress: ProgressCallback,
) -> tuple[Weights, int]:
    """Return the weights and number of the epoch with the best held-out likelihood, or the last.

    `model` gives the settings. All randomness comes from `random`, none from PyTorch's own state.
    """
    weights = {name: torch.tensor(start[name], dtype=torch.float32) for name in start}
    groups = [
        {
            "params": [tensor.requires_grad_()],
            "weight_decay": 0.0 if "bias" in name else WEIGHT_DECAY,
        }
        for name, tensor in weights.items()
    ]
    optimiser = torch.optim.AdamW(groups, lr=float(model.learning_rate))
    loans = loans._replace(
        design=loans.design.astype(np.float32, order="C"), weight=loans.weight.astype(np.float32)
    )
    rows, validation = np.flatnonzero(~held_out), loans.take(held_out)
    batches = -(-len(rows) // int(np.clip(len(rows) // BATCHES, MIN_BATCH, MAX_BATCH)))

    def drop(layer: Any) -> Any:
        kept = random.random(layer.shape, np.float32) >= model.dropout
        return layer * torch.as_tensor(kept / np.float32(1 - model.dropout))

    stopping, best = EarlyStopping(PATIENCE), start
    with _one_thread():
        for epoch in range(1, epochs + 1):
            for batch in map(loans.take, np.array_split(random.permutation(rows), batches)):
                progress(Progress((epoch - 1) / epochs, f"Training the network: epoch {epoch}"))
                log_share = log_shares(logits(weights, batch.design, drop))
                ranking = ranking_loss(log_share, batch, model.n_causes_, model.ranking_scale)
                optimiser.zero_grad()
                (likelihood_loss(log_share, batch) + model.ranking_weight * ranking).backward()
                torch.nn.utils.clip_grad_norm_(weights.values(), 1.0)
                optimiser.step()
            loss = -float(epoch)
            if held_out.any():
                with torch.no_grad():
                    log_share = log_shares(logits(weights, validation.design))
                    loss = float(likelihood_loss(log_share, validation))
            if stopping.is_over(epoch, loss):
                break
            if stopping.rounds == epoch:
                best = {
                    name: tensor.detach().numpy().astype(float) for name, tensor in weights.items()
                }
    return best, stopping.rounds


@contextmanager
def _one_thread() -> Iterator[None]:
    """Use one thread: the products are small, and the sums then agree on any number of cores."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
