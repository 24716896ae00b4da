"""Modules that turn raw frames into the vectors that the graph compares.

Any `nn.Module` from (T, ...) to (T, D) serves. It may also have:

- `advance(x, state) -> (vectors, state)`, if a vector depends on earlier frames. This is a pure
  function, `state` is None at rest or a dict of tensors, and `forward(x)` is `advance(x, None)[0]`.
- `accepts_missing = True`, if it may be given NaN.
- `settings()`, the keyword arguments that rebuild it. Checkpoints use those of the classes here.
"""
