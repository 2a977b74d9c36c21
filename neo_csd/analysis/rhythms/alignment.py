"""The choice of what a trial's phase is read from."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from neo_csd.analysis.epochs import Epochs
from neo_csd.analysis.rhythms import phases as realignment
from neo_csd.chunks import one_blas_thread
from neo_csd.estimators.problem.units import choice


class Alignment:
    """One rule of realignment for the live channels of some epochs."""

    def __init__(
        self, epochs: Epochs, alignment: str, reference_channel: int | str | None, reference: str
    ) -> None:
        choice(alignment, "alignment", ("others", "reference"))
        choice(reference, "reference", ("distant", "unknown"))
        self.epochs, self.rule, self.reference = epochs, alignment, reference
        self.column = None
        if reference_channel is not None:
            self.column = epochs.column(reference_channel, "reference_channel")
        needed = 1 + (alignment == "others") + (reference == "unknown")
        if len(epochs.live) < needed:
            raise ValueError(
                f"alignment={alignment!r} with reference={reference!r} needs {needed} channels, "
                f"and there are {len(epochs.live)}; use alignment='reference', or more channels"
            )

    def batches(self) -> Iterator[np.ndarray]:
        for batch in self.epochs.batches(at_least=2):
            yield self.rereferenced(batch)

    def rereferenced(self, batch: np.ndarray) -> np.ndarray:
        return batch - batch.mean(axis=2, keepdims=True) if self.reference == "unknown" else batch

    def fit(
        self, frequencies: np.ndarray, batches: Iterable[np.ndarray] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Complex amplitudes (frequency, epoch, channel) at frequencies in Hz, and variances."""
        amplitudes, variances = [], []
        for batch in self.batches() if batches is None else batches:
            amplitudes.append(realignment.fit_sinusoids(batch, frequencies / self.epochs.rate))
            variances.append(batch.var(axis=1))
        return np.concatenate(amplitudes, axis=1), np.concatenate(variances)

    def rotations(self, amplitudes: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, int]:
        """Unit factors (epoch, channel) for one frequency, and the channel at phase zero."""
        column = self.column
        if column is None:
            column = int(np.argmax(np.sum(np.abs(amplitudes) ** 2, axis=0)))
        if self.rule == "reference":
            rotations = realignment.rotations_from_channel(amplitudes, column)
        else:
            with one_blas_thread():
                rotations = realignment.rotations_from_others(
                    amplitudes, variances.mean(axis=0), column, balanced=self.reference == "unknown"
                )
        return rotations, int(self.epochs.live[column])

    def mean(self, amplitudes: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Each channel's complex amplitude in the realigned average."""
        return np.mean(amplitudes * self.rotations(amplitudes, variances)[0], axis=0)

    def parameters(self, channel: int | None = None) -> dict[str, Any]:
        """For the provenance. Without `channel`, an unnamed reference was chosen anew each time."""
        if self.column is not None:
            channel = int(self.epochs.live[self.column])
        return {
            "alignment": self.rule,
            "reference": self.reference,
            "reference_channel": channel,
            "epoch_length": self.epochs.duration,
            "n_trials": len(self.epochs.kept),
        }
