# Without the derivative term, the swings grow. It is refuted, with the run.
law:
  u: "max(-2, min(2, -6*p - i))"
memory:
  i: {start: 0, next: "max(-3, min(3, i + 0.6*p))"}
