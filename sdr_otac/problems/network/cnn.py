"""The network of `fashion`."""

from typing import Any

from torch import nn

#: Pixels enter as (pixel − centre)/spread. These are fixed, so no agent needs another's statistics.
_CENTRE = 64.0
_SPREAD = 96.0


class SmallCnn(nn.Module):
    """Maps (count, 28, 28) pixels from 0 to 255 to (count, 10) logits, with 20,612 weights.

    Its convolutions have strides in place of pooling, which makes them cheap on a CPU.
    """

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv2d(1, 16, kernel_size=4, stride=3),
            nn.ReLU(),
            nn.Conv2d(16, 32, kernel_size=3, stride=2),
            nn.ReLU(),
            nn.Flatten(),
            nn.Linear(32 * 4 * 4, 30),
            nn.ReLU(),
            nn.Linear(30, 10),
        )

    def forward(self, pixels: Any) -> Any:
        return self.layers((pixels[:, None].float() - _CENTRE) / _SPREAD)
