"""The task of `correlation`: ⟨a(t) b(0)⟩ against time."""
